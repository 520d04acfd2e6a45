// The retina, the colliculus and the fovea. The two maps are drawn over the picture as the eye samples it:
// centred on the gaze, with the middle enlarged.

import { $ } from "../dom.js";
import { dot, EMBER, ICE, line, resize, scaled, shade, TURN } from "../paint.js";
import { cellAt, fullScale } from "../polar.js";
import { onView } from "../store.js";

const SIDE = 176;
const ENLARGED_SHARE = 1 / 24; // of the frame's diagonal; beyond it, distances shrink as on a log-polar map
const GRID = "#9aa5bd1c";
const MIN_FULL_SCALE = 0.06; // limits how far weak activity is brightened, so that noise stays dark
const DIM = 0.5;

const sample = new OffscreenCanvas(1, 1);
sample.getContext("2d", { willReadFrequently: true });
let lens = {};

onView((view) => {
  if ($("retina").closest(".folded")) return;
  const { maps } = view.insight;
  const enlarged = Math.hypot(view.width, view.height) * ENLARGED_SHARE;
  const shape = `${maps.radii_px} ${maps.retina.cols} ${enlarged}`;
  if (lens.shape !== shape) lens = { shape, ...buildLens(maps, enlarged) };
  const scene = throughLens(view);
  const full = fullScale(maps);
  const brightest = Math.max(maps.retina.max, MIN_FULL_SCALE);
  const gaze = onDisc(maps, enlarged, view.gaze);
  drawMap($("retina"), scene, gaze, ICE, maps.retina.values.map((value) => (value / brightest) ** 0.7));
  drawMap($("colliculus"), scene, gaze, EMBER, maps.colliculus.values.map((value) => value / full));
  drawFovea(view);
});

/** Unless the server sent the fovea, cut it from the frame. It is black beyond the frame's edge. */
function drawFovea({ fovea, picture, gaze, width, height }) {
  const [left, top, across, down] = gaze.fovea;
  const context = resize($("fovea"), across, down);
  context.fillStyle = "#000";
  context.fillRect(0, 0, across, down);
  if (fovea) context.drawImage(fovea, 0, 0);
  else context.drawImage(picture, -left, -top, width, height);
}

/** For each pixel of a disc: its offset from the gaze in the frame, and the cell that covers it. */
function buildLens(maps, enlarged) {
  const [dx, dy, cells] = [Float32Array, Float32Array, Int32Array].map((Kind) => new Kind(SIDE * SIDE));
  const middle = (SIDE - 1) / 2;
  for (let at = 0; at < cells.length; at++) {
    const [x, y] = [(at % SIDE) - middle, Math.floor(at / SIDE) - middle];
    const out = Math.hypot(x, y);
    const radius = enlarged * ((1 + maps.radii_px.at(-1) / enlarged) ** (out / middle) - 1);
    [dx[at], dy[at]] = [(x / out) * radius, (y / out) * radius];
    cells[at] = cellAt(maps, dx[at], dy[at]);
  }
  return { dx, dy, cells };
}

/** The gaze's position on the disc. It is off centre just after a saccade, as the maps are from before it. */
function onDisc({ centre, radii_px: radii }, enlarged, { x, y }) {
  const [dx, dy] = [x - centre[0], y - centre[1]];
  const radius = Math.hypot(dx, dy) || 1;
  const out = Math.log1p(radius / enlarged) / Math.log1p(radii.at(-1) / enlarged);
  return [dx, dy].map((offset) => (SIDE / 2) * (1 + (out * offset) / radius));
}

/** The frame's brightness at each pixel of the disc; 0 outside the frame. */
function throughLens(view) {
  const [cols, rows] = scaled(view, 320);
  const context = resize(sample, cols, rows);
  context.drawImage(view.picture, 0, 0, cols, rows);
  const { data } = context.getImageData(0, 0, cols, rows);
  const [x, y] = view.insight.maps.centre;
  const [{ dx, dy }, scale, scene] = [lens, cols / view.width, new Uint8Array(SIDE * SIDE)];
  for (let at = 0; at < scene.length; at++) {
    const col = Math.floor((x + 0.5 + dx[at]) * scale);
    const row = Math.floor((y + 0.5 + dy[at]) * scale);
    if (col >= 0 && col < cols && row >= 0 && row < rows) scene[at] = 8 + DIM * data[4 * (row * cols + col) + 1];
  }
  return scene;
}

function drawMap(canvas, scene, gaze, palette, shares) {
  const image = new ImageData(SIDE, SIDE);
  const [{ data }, { cells }] = [image, lens];
  for (let at = 0; at < scene.length; at++) {
    const entry = cells[at] < 0 ? 0 : shade(shares[cells[at]]);
    const cover = palette[entry + 3] / 255;
    const under = scene[at] * (1 - cover);
    data[4 * at] = under * 0.85 + palette[entry] * cover;
    data[4 * at + 1] = under * 0.95 + palette[entry + 1] * cover;
    data[4 * at + 2] = under * 1.2 + palette[entry + 2] * cover;
    data[4 * at + 3] = scene[at] ? 255 : 0;
  }
  const context = resize(canvas, SIDE, SIDE);
  context.putImageData(image, 0, 0);
  const middle = SIDE / 2;
  for (let turn = 0; turn < TURN; turn += TURN / 12) {
    const at = (radius) => [middle + radius * Math.cos(turn), middle + radius * Math.sin(turn)];
    line(context, [at(middle / 4), at(middle)], GRID, 1);
  }
  for (const radius of [middle / 4, middle / 2, (3 * middle) / 4]) {
    context.beginPath();
    context.arc(middle, middle, radius, 0, TURN);
    context.stroke();
  }
  dot(context, ...gaze, 3.5, "#000a");
  dot(context, ...gaze, 2, "#fff");
}
