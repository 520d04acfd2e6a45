// The live picture, with the gaze and the other overlays of the same frame.

import { mapFrame } from "../client.js";
import { drawCrop, drawDeadZone, drawLocks, drawSubjects, outline, shadeAround, tag } from "./boxes.js";
import { $, clamp, write } from "./dom.js";
import { heatLayer } from "./panels/heat.js";
import { arrow, colour, dot, EMBER, line, LOCK_TONES, plot, scaled, SHADOW, surface, TURN } from "./paint.js";
import { activityAt, fullScale } from "./polar.js";
import { currentSource, on } from "./store.js";
import { causeOf, story, toneOf } from "./words.js";

const TRAIL_S = 4;
const activity = new OffscreenCanvas(1, 1);

on("view link sources turnedAway", ({ view, preview, turnedAway }) => {
  const live = currentSource()?.state === "running" && !turnedAway ? view : null;
  write("story", live ? story(live) : preview ? "The eye is getting ready" : "Waiting for a picture");
  write("place", live ? `x ${Math.round(live.gaze.x)}  y ${Math.round(live.gaze.y)} · frame ${live.frame}` : "");
  $("story").style.setProperty("--tone", colour(live ? (LOCK_TONES[live.lock?.state] ?? causeOf(live)) : "noise"));
});

on("view layers hovered", ({ view, preview, layers, hovered, config, ptz }) => {
  const seen = view ?? preview;
  if (seen) $("stage").style.setProperty("--aspect", seen.width / seen.height);
  const [context, width, height] = surface($("picture"));
  if (seen) context.drawImage(seen.picture, 0, 0, width, height);
  if (!view) return;

  const { scaleX: scale, toElement: at } = mapFrame($("picture"), view);
  const pen = { context, width, height, scale, at };
  if (view.gaze.crop) drawCrop(pen, view.gaze.crop);
  if (ptz?.enabled && config) drawDeadZone(pen, config.ptz_dead_zone);
  drawFovea(pen, view.gaze);
  if (layers.has("heat")) context.drawImage(heatLayer(), 0, 0, width, height);
  if (layers.has("activity") && view.gaze.mode !== "lock") drawActivity(pen, view);
  if (layers.has("path")) drawPath(pen, view);
  drawSubjects(pen, view, hovered);
  drawLocks(pen, view);
  drawGaze(pen, view);
  if (view.recognition) {
    const [x, y] = pen.at(view.gaze.x, view.gaze.y);
    tag(pen, view.recognition.label, x + 20, y + 14, colour("pattern"));
  }
});

/** The fovea is drawn faintly when there is a crop: two shaded frames would be hard to tell apart. */
function drawFovea(pen, { fovea, crop }) {
  const { context, scale } = pen;
  const [left, top, across, down] = fovea.map((value) => value * scale);
  if (!crop) shadeAround(pen, fovea, "#05070d30", "#ffffff50");
  const arm = Math.min(16, across / 4);
  for (const [x, dx] of [[left, arm], [left + across, -arm]]) {
    for (const [y, dy] of [[top, arm], [top + down, -arm]]) {
      line(context, [[x + dx, y], [x, y], [x, y + dy]], crop ? "#fff8" : "#fff", crop ? 1.5 : 2.5);
    }
  }
}

/** The colliculus's activity, mapped from log-polar cells back onto the frame. */
function drawActivity({ context, width, height }, view) {
  const { maps } = view.insight;
  const [cols, rows] = scaled(view, 64);
  const [across, down, full] = [view.width / cols, view.height / rows, fullScale(maps)];
  plot(activity, cols, rows, EMBER, (col, row) => {
    const [x, y] = [(col + 0.5) * across, (row + 0.5) * down];
    return (activityAt(maps, x - maps.centre[0], y - maps.centre[1]) / full) ** 2; // squared, so only peaks glow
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
    const tone = colour(toneOf(fixation));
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

function drawGaze({ context, at }, view) {
  const { x, y, direction_deg: direction } = view.gaze;
  const [point, tone] = [at(x, y), colour(causeOf(view))];
  if (view.gaze.mode !== "lock" && view.gaze.subject === undefined) { // a lock or subject has a box instead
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
