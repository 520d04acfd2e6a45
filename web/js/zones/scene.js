// Between the picture's pixels and the zones' coordinates. The two differ once a pan-tilt head has turned,
// because zones stay on the scene.

const UNTURNED = { pan: 0, tilt: 0, zoom: 1 };

/** The frame's own pose is used, so that zones also fit a paused picture. */
const poseOf = (view) => view.ptz?.zone_view ?? UNTURNED;

/** The result is rounded, but never by more than half a pixel of the picture. */
export function toScene([x, y], view) {
  const { width, height } = view;
  const { pan, tilt, zoom } = poseOf(view);
  const steps = 10 ** Math.ceil(Math.log10(Math.max(zoom, 1)));
  const point = [width / 2 + (x - width / 2) / zoom + pan * width, height / 2 + (y - height / 2) / zoom - tilt * width];
  return point.map((value) => Math.round(value * steps) / steps);
}

export function toPicture([x, y], view) {
  const { width, height } = view;
  const { pan, tilt, zoom } = poseOf(view);
  return [width / 2 + (x - width / 2 - pan * width) * zoom, height / 2 + (y - height / 2 + tilt * width) * zoom];
}

export const allToPicture = (corners, view) => corners.map((corner) => toPicture(corner, view));

/** Whether the head has turned away from a point. Without a head, a point beyond the picture is shown at its edge. */
export function isTurnedFrom([x, y], { ptz, width, height }) {
  return Boolean(ptz) && (x < -1 || y < -1 || x > width || y > height);
}
