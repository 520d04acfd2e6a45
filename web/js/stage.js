// The live picture, with the gaze and all else that belongs to that very frame.

import { $, clamp, write } from "./dom.js";
import { heatLayer } from "./panels/heat.js";
import { drawSearch } from "./panels/lock.js";
import { arrow, colour, dot, EMBER, font, line, LOCK_TONES, plot, scaled, SHADOW, surface, TURN } from "./paint.js";
import { activityAt, fullScale } from "./polar.js";
import { on } from "./store.js";
import { causeOf, percent, story } from "./words.js";

const TRAIL_S = 4;
const activity = new OffscreenCanvas(1, 1);

on("view layers", ({ view, layers }) => {
  if (view) $("stage").style.setProperty("--aspect", view.width / view.height);
  const [context, width, height] = surface($("picture"));
  write("story", view ? story(view) : "Waiting for a picture");
  write("place", view ? `x ${Math.round(view.gaze.x)}  y ${Math.round(view.gaze.y)} · frame ${view.frame}` : "");
  $("story").style.setProperty("--tone", colour(view ? (LOCK_TONES[view.lock?.state] ?? causeOf(view)) : "noise"));
  if (!view) return;

  const scale = width / view.width;
  const pen = { context, width, height, scale, at: (x, y) => [(x + 0.5) * scale, (y + 0.5) * scale] };
  context.drawImage(view.picture, 0, 0, width, height);
  drawFovea(pen, view.gaze.fovea);
  if (layers.has("heat")) context.drawImage(heatLayer(), 0, 0, width, height);
  if (layers.has("activity") && view.gaze.mode !== "lock") drawActivity(pen, view);
  if (layers.has("path")) drawPath(pen, view);
  if (view.lock) drawLock(pen, view);
  drawGaze(pen, view);
  if (view.recognition) {
    const [x, y] = pen.at(view.gaze.x, view.gaze.y);
    tag(pen, view.recognition.label, x + 20, y + 14, colour("pattern"));
  }
});

function drawFovea({ context, width, height, scale }, box) {
  const [left, top, across, down] = box.map((value) => value * scale);
  context.beginPath();
  context.rect(0, 0, width, height);
  context.rect(left, top, across, down);
  Object.assign(context, { fillStyle: "#05070d30" }).fill("evenodd");
  Object.assign(context, { strokeStyle: "#ffffff50", lineWidth: 1 }).strokeRect(left, top, across, down);
  const arm = Math.min(16, across / 4);
  for (const [x, dx] of [[left, arm], [left + across, -arm]]) {
    for (const [y, dy] of [[top, arm], [top + down, -arm]]) {
      line(context, [[x + dx, y], [x, y], [x, y + dy]], "#fff", 2.5);
    }
  }
}

/** The colliculus, laid back on the places that its cells watch. */
function drawActivity({ context, width, height }, view) {
  const { maps } = view.insight;
  const [cols, rows] = scaled(view, 64);
  const [across, down, full] = [view.width / cols, view.height / rows, fullScale(maps)];
  plot(activity, cols, rows, EMBER, (col, row) => {
    const [x, y] = [(col + 0.5) * across, (row + 0.5) * down];
    return (activityAt(maps, x - maps.centre[0], y - maps.centre[1]) / full) ** 2; // only the contenders glow
  });
  context.globalAlpha = 0.5;
  context.drawImage(activity, 0, 0, width, height);
  context.globalAlpha = 1;
}

function drawPath({ context, at }, { past, gaze, t }) {
  const freshness = (then) => clamp(1 - (t - then) / TRAIL_S, 0, 1);
  past.fixation.forEach((fixation, index) => {
    const next = past.fixation[index + 1];
    const end = next?.t ?? t;
    if (!freshness(end)) return;
    const during = past.gaze.filter((each) => each.t >= fixation.t && each.t < end && freshness(each.t));
    const glide = [...during, ...(next ? [] : [gaze])].map(({ x, y }) => at(x, y));
    const tone = colour(fixation.cause);
    context.globalAlpha = freshness(end);
    line(context, glide, SHADOW, 4);
    line(context, glide, tone, 2.5);
    if (next && glide.length) {
      context.setLineDash([2, 5]);
      line(context, [glide.at(-1), at(next.x, next.y)], "#fff", 1.5);
      context.setLineDash([]);
    }
    context.globalAlpha = freshness(fixation.t);
    const radius = 3 + 4 * Math.sqrt(Math.min(end - fixation.t, 2));
    dot(context, ...at(fixation.x, fixation.y), radius + 1, SHADOW);
    dot(context, ...at(fixation.x, fixation.y), radius, tone);
  });
  context.globalAlpha = 1;
}

function drawLock(pen, { lock, insight }) {
  const { context, scale, at } = pen;
  if (lock.state === "released") return;
  drawSearch(context, at, insight.lock);
  const tone = colour(LOCK_TONES[lock.state]);
  const [left, top] = at(lock.x - lock.width / 2, lock.y - lock.height / 2);
  context.beginPath();
  context.roundRect(left, top, lock.width * scale, lock.height * scale, 4);
  context.setLineDash(lock.state === "locked" ? [] : [6, 7]);
  outline(context, tone);
  context.setLineDash([]);
  const verdict = lock.state === "locked" ? percent(lock.confidence) : lock.state;
  tag(pen, `${shortened(lock.target)} · ${verdict}`, left - 1, top - 24, tone);
}

function drawGaze({ context, at }, view) {
  const { x, y, direction_deg: direction } = view.gaze;
  const [point, tone] = [at(x, y), colour(causeOf(view))];
  if (view.gaze.mode !== "lock") {
    context.beginPath();
    context.arc(...point, 14, 0, TURN);
    outline(context, tone);
    dot(context, ...point, 4, SHADOW);
    dot(context, ...point, 2.5, "#fff");
  }
  if (typeof direction === "number") {
    arrow(context, ...point, direction, 18, 42, SHADOW, 5);
    arrow(context, ...point, direction, 18, 42, tone, 2.5);
  }
}

/** Stroke the current path so that it shows on any background. */
function outline(context, tone) {
  Object.assign(context, { strokeStyle: SHADOW, lineWidth: 5 }).stroke();
  Object.assign(context, { strokeStyle: tone, lineWidth: 2.5 }).stroke();
}

const shortened = (text) => ([...text].length > 40 ? `${[...text].slice(0, 39).join("")}…` : text);

function tag({ context, width, height }, text, x, y, tone) {
  context.font = font(12, 700);
  const length = context.measureText(text).width + 14;
  const [left, top] = [clamp(x, 0, Math.max(0, width - length)), clamp(y, 0, height - 20)];
  context.beginPath();
  context.roundRect(left, top, length, 20, 5);
  Object.assign(context, { fillStyle: tone }).fill();
  Object.assign(context, { fillStyle: colour("page") }).fillText(text, left + 7, top + 10.5);
}
