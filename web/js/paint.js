// What the canvases share: sizing, colours and a few strokes.

const styles = getComputedStyle(document.documentElement);
const colours = new Map();

/** A colour from the style sheet, such as "accent" or the name of a cause. */
export function colour(name) {
  if (!colours.has(name)) colours.set(name, styles.getPropertyValue(`--${name}`).trim() || "#8791a8");
  return colours.get(name);
}

export const LOCK_TONES = { locked: "lock", searching: "warn", lost: "bad", released: "noise" };
export const SHADOW = "#000000a0";
export const TURN = 2 * Math.PI;

const FONT = getComputedStyle(document.body).fontFamily;
export const font = (size, weight = 400) => `${weight} ${size}px ${FONT}`;

export function resize(canvas, width, height) {
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  return canvas.getContext("2d");
}

/** A cleared context at device resolution, measured in CSS pixels, with its width and height. */
export function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const context = resize(canvas, Math.round(width * devicePixelRatio), Math.round(height * devicePixelRatio));
  context.reset();
  context.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(context, { lineCap: "round", lineJoin: "round", textBaseline: "middle", font: font(11) });
  return [context, width, height];
}

/** Whole pixels in the frame's proportions, with this many along the longer side. */
export function scaled({ width, height }, longer) {
  return [width, height].map((side) => Math.max(1, Math.round((side * longer) / Math.max(width, height))));
}

export function line(context, points, style, width) {
  context.beginPath();
  for (const [x, y] of points) context.lineTo(x, y);
  Object.assign(context, { strokeStyle: style, lineWidth: width }).stroke();
}

export function dot(context, x, y, radius, style) {
  context.beginPath();
  context.arc(x, y, radius, 0, TURN);
  Object.assign(context, { fillStyle: style }).fill();
}

/** An arrow along a direction: 0 right, 90 up. It begins `from` pixels out. */
export function arrow(context, x, y, degrees, from, to, style, width) {
  const turn = (degrees * TURN) / 360;
  const [cos, sin, head] = [Math.cos(turn), -Math.sin(turn), Math.min(5, (to - from) * 0.4)];
  const at = (along, aside) => [x + along * cos - aside * sin, y + along * sin + aside * cos];
  line(context, [at(from, 0), at(to, 0), at(to - head, head), at(to, 0), at(to - head, -head)], style, width);
}

/** 256 RGBA entries that pass evenly through these CSS colours. */
function palette(...stops) {
  const context = new OffscreenCanvas(256, 1).getContext("2d");
  const gradient = context.createLinearGradient(0, 0, 256, 0);
  stops.forEach((stop, index) => gradient.addColorStop(index / (stops.length - 1), stop));
  Object.assign(context, { fillStyle: gradient }).fillRect(0, 0, 256, 1);
  return context.getImageData(0, 0, 256, 1).data;
}

export const EMBER = palette("#5a189a00", "#b5338a90", "#ff6b4ac8", "#ffb454e8", "#fff6d6");
export const ICE = palette("#1d4ed800", "#2b8cffb0", "#4fd8ffe0", "#eaffff");
export const VIOLET = palette("#080a10", "#7a4aa8", "#f3d4ff");

/** The palette entry for a share from 0 to 1. */
export const shade = (share) => 4 * (share > 0 ? Math.min(255, Math.round(share * 255)) : 0);

/** Fill a canvas with one pixel for each cell, coloured by `shareAt(column, row)`. */
export function plot(canvas, cols, rows, colourMap, shareAt) {
  const image = new ImageData(cols, rows);
  for (let row = 0, at = 0; row < rows; row++) {
    for (let col = 0; col < cols; col++) {
      const entry = shade(shareAt(col, row));
      for (let channel = 0; channel < 4; channel++) image.data[at++] = colourMap[entry + channel];
    }
  }
  resize(canvas, cols, rows).putImageData(image, 0, 0);
  return canvas;
}

/** Fill a canvas with the frame, dimmed to be a backdrop. */
export function backdrop(canvas, view) {
  const [width, height] = scaled(view, Math.max(2, Math.round(canvas.clientWidth * devicePixelRatio)));
  const context = resize(canvas, width, height);
  context.drawImage(view.picture, 0, 0, width, height);
  Object.assign(context, { fillStyle: "#080a1098" }).fillRect(0, 0, width, height);
  return [context, width, height];
}
