// The target lock's state, and naming, saving and releasing it.

import { request } from "../api.js";
import { $, attempt, download, write } from "../dom.js";
import { colour, dot, line, SHADOW, surface } from "../paint.js";
import { change } from "../server.js";
import { on, set, state } from "../store.js";
import { percent } from "../words.js";

const typedName = () => $("lock-name").value.trim();

export const lockOn = (box) => request("POST", "api/lock", { body: { ...box, name: typedName() || undefined } });

on("view", ({ view }) => {
  const lock = view?.lock?.state === "released" ? null : view?.lock;
  $("lock-state").dataset.state = $("lock-facts").dataset.state = lock?.state ?? "none";
  write("lock-state", lock?.state ?? "none");
  $("lock-help").hidden = Boolean(lock);
  $("lock-facts").hidden = $("lock-save").disabled = $("lock-release").disabled = !lock;
  if (!lock) return;
  write("lock-target", lock.target);
  write("lock-share", `${percent(lock.confidence)} confident`);
  $("lock-confidence").value = lock.confidence;
  drawCloseUp(view);
});

/** The votes and the search path. `at` turns a place in the frame into one on the canvas. */
export function drawSearch(context, at, trace) {
  const path = (trace?.path ?? []).map(([x, y]) => at(x, y));
  line(context, path, SHADOW, 3);
  line(context, path, "#fff", 1.25);
  for (const point of path) dot(context, ...point, 2.5, "#fff");
  for (const [x, y, weight] of trace?.votes ?? []) {
    context.globalAlpha = 0.45 + 0.55 * weight;
    dot(context, ...at(x, y), 2 + 1.5 * weight, SHADOW);
    dot(context, ...at(x, y), 1.2 + 1.5 * weight, colour("warn"));
  }
  context.globalAlpha = 1;
}

/** Good votes fall within a few pixels of each other, too close to tell apart on the whole picture. */
function drawCloseUp({ lock, insight, picture, width, height }) {
  const [context, side] = surface($("votes"));
  const scale = side / Math.max(lock.width, lock.height, 40);
  const at = (x, y) => [side / 2 + (x - lock.x) * scale, side / 2 + (y - lock.y) * scale];
  context.globalAlpha = 0.55;
  context.drawImage(picture, ...at(-0.5, -0.5), width * scale, height * scale);
  context.globalAlpha = 1;
  drawSearch(context, at, insight.lock);
}

// Saving waits its turn behind this, as the click on Save is often what ends the typing.
$("lock-name").addEventListener("change", attempt(async () => {
  const name = typedName();
  if (name && !$("lock-save").disabled) await change(() => request("PATCH", "api/lock", { body: { name } }));
}));

$("lock-save").addEventListener("click", attempt(async () => {
  const name = typedName() || state.view.lock.target;
  download(await change(() => request("GET", "api/lock.npz")), `${name}.npz`);
}));

$("lock-release").addEventListener("click", attempt(async () => {
  await request("DELETE", "api/lock");
  set({ paused: false });
}));
