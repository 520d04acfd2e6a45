// The motion cortex: its switch, the direction map and the spike raster.

import { bind } from "../bind.js";
import { $, write } from "../dom.js";
import { arrow, backdrop, colour, resize, surface } from "../paint.js";
import { tune } from "../server.js";
import { on, onView } from "../store.js";

const FAINTEST = 0.1;

const wash = new OffscreenCanvas(1, 1);
const hue = (degrees, opacity = 1) => `hsl(${degrees + 160} 90% 68% / ${opacity})`;

on("config", bind($("cortex"), ({ config }) => ($("cortex").checked = config.cortex), ({ checked }) => tune({ cortex: checked })));
on("config", ({ config }) => config && ($("cortex-body").hidden = !config.cortex));

onView((view) => {
  const { flow } = view.insight;
  if (!flow || $("cortex-body").hidden) return;
  drawDirections(view, flow);
  drawSpikes(flow.spikes);
  const degrees = view.gaze.direction_deg;
  write("direction", typeof degrees === "number" ? `At the gaze: moving at ${Math.round(degrees) % 360}°` : "At the gaze: still");
});

function drawDirections(view, { direction_deg: directions, coherence }) {
  const [context, width, height] = backdrop($("directions"), view);
  const { rows, cols, values } = coherence;
  const [across, down] = [width / cols, height / rows];
  const cells = [...values.keys()].filter((cell) => values[cell] >= FAINTEST);
  const tints = resize(wash, cols, rows);
  tints.clearRect(0, 0, cols, rows);
  for (const cell of cells) {
    tints.fillStyle = hue(directions.values[cell], 0.6 * values[cell]);
    tints.fillRect(cell % cols, Math.floor(cell / cols), 1, 1);
  }
  context.drawImage(wash, 0, 0, width, height);
  for (const cell of cells) {
    const [col, row] = [cell % cols, Math.floor(cell / cols)];
    if (col % 3 !== 1 || row % 3 !== 1) continue;
    const [x, y] = [(col + 0.5) * across, (row + 0.5) * down];
    arrow(context, x, y, directions.values[cell], -across, across, "#fff", devicePixelRatio);
  }
}

function drawSpikes({ rows, cols, values }) {
  const [context, width, height] = surface($("spikes"));
  const [left, step, lane] = [20, (width - 24) / cols, (height - 6) / rows];
  for (let row = 0; row < rows; row++) {
    const [degrees, y] = [(360 * row) / rows, 3 + (row + 0.5) * lane];
    arrow(context, 10, y, degrees, -4, 4, hue(degrees), 1.25);
    for (let col = 0; col < cols; col++) {
      const fired = values[row * cols + col] > 0;
      const half = fired ? lane * 0.38 : 0.5;
      context.fillStyle = fired ? hue(degrees) : colour("line");
      context.fillRect(left + col * step, y - half, step * 0.6, 2 * half);
    }
  }
}
