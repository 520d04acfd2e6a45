// Finds the cell of the eye's log-polar maps that covers a place.

import { TURN } from "./paint.js";

/** The index of the cell at an offset from the gaze, in frame pixels, or -1 beyond the outermost ring. */
export function cellAt({ radii_px: radii, retina: { cols } }, dx, dy) {
  const radius = Math.sqrt(dx * dx + dy * dy);
  if (radius > radii.at(-1) * 1.03) return -1;
  let [ring, above] = [0, radii.length - 1];
  while (ring < above) {
    const middle = (ring + above) >> 1;
    if (radius > (radii[middle] + radii[middle + 1]) / 2) ring = middle + 1;
    else above = middle;
  }
  return ring * cols + (Math.round((Math.atan2(dy, dx) / TURN + 1) * cols) % cols);
}

/** What counts as full brightness in the colliculus: the threshold, until something passes it. */
export const fullScale = ({ colliculus, threshold }) => Math.max(threshold, colliculus.max, 1e-9);
