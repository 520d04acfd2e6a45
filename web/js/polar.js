// Finds places on the eye's log-polar maps. Offsets are from the gaze, in frame pixels.

import { TURN } from "./paint.js";

/** The fractional ring and angle indexes, or null beyond the outermost ring. */
function locate({ radii_px: radii, retina: { cols } }, dx, dy) {
  const radius = Math.sqrt(dx * dx + dy * dy);
  if (radius > radii.at(-1)) return null;
  let [inner, outer] = [0, radii.length - 1];
  while (outer - inner > 1) {
    const middle = (inner + outer) >> 1;
    if (radius > radii[middle]) inner = middle;
    else outer = middle;
  }
  const past = Math.max(0, (radius - radii[inner]) / (radii[outer] - radii[inner]));
  return [inner + past, (Math.atan2(dy, dx) / TURN + 1) * cols];
}

/** The index of the nearest cell, or -1. */
export function cellAt(maps, dx, dy) {
  const [place, { cols }] = [locate(maps, dx, dy), maps.retina];
  return place ? Math.round(place[0]) * cols + (Math.round(place[1]) % cols) : -1;
}

/** The colliculus's activity, interpolated bilinearly. */
export function activityAt(maps, dx, dy) {
  const place = locate(maps, dx, dy);
  if (!place) return 0;
  const [[ring, angle], { cols, values }] = [place, maps.colliculus];
  const mix = (at, read) => read(Math.floor(at)) * (1 - (at % 1)) + read(Math.ceil(at)) * (at % 1);
  return mix(ring, (row) => mix(angle, (col) => values[row * cols + (col % cols)]));
}

/** The activity drawn at full brightness. The peak reaches it at the saccade threshold, but is visible well below. */
export function fullScale({ colliculus: { max }, threshold }) {
  return Math.max(max, max ** 0.7 * threshold ** 0.3, 1e-9);
}
