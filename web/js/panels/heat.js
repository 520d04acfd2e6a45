// The heat map: how long the gaze has stayed at each place since the page opened.

import { $ } from "../dom.js";
import { onEvent } from "../history.js";
import { backdrop, EMBER, plot } from "../paint.js";
import { onView, set, state } from "../store.js";

const [COLS, ROWS] = [80, 60];
const SPREAD = 2.2; // the Gaussian's sigma, in cells, along their longer side
const MAX_STEP_S = 0.5; // a longer gap between events is a break in the stream, not dwell time

const dwell = new Float64Array(COLS * ROWS);
const layer = new OffscreenCanvas(COLS, ROWS);
let [across, down] = [SPREAD, SPREAD];
let lastT = Infinity;
let drawnFor = null;

onEvent(({ type, t, nx, ny, width, height }) => {
  if (type === "forget") dwell.fill(0);
  if (type === "hello") {
    const stretch = width / COLS / (height / ROWS);
    [across, down] = [SPREAD * Math.max(1, 1 / stretch), SPREAD * Math.max(1, stretch)];
  }
  if (type !== "gaze") return;
  const seconds = t - lastT;
  lastT = t;
  if (!(seconds > 0 && seconds <= MAX_STEP_S)) return;
  const [x, y] = [nx * COLS - 0.5, ny * ROWS - 0.5];
  for (let row = Math.max(0, Math.ceil(y - 3 * down)); row < Math.min(ROWS, y + 3 * down); row++) {
    for (let col = Math.max(0, Math.ceil(x - 3 * across)); col < Math.min(COLS, x + 3 * across); col++) {
      dwell[row * COLS + col] += seconds * Math.exp(-(((col - x) / across) ** 2 + ((row - y) / down) ** 2) / 2);
    }
  }
});

/** The map as a translucent image that spans the frame. */
export function heatLayer() {
  if (drawnFor === state.view) return layer;
  drawnFor = state.view;
  const most = dwell.reduce((a, b) => Math.max(a, b), 0.5);
  return plot(layer, COLS, ROWS, EMBER, (col, row) => Math.sqrt(dwell[row * COLS + col] / most));
}

onView((view) => {
  const [context, width, height] = backdrop($("heat"), view);
  context.drawImage(heatLayer(), 0, 0, width, height);
});

$("heat-clear").addEventListener("click", () => {
  dwell.fill(0);
  drawnFor = null;
  set({ view: state.view });
});
