// The last seconds of gaze, fixations, lock and patterns, and a log of the same in words.

import { $, make } from "../dom.js";
import { onEvent, SPAN_S } from "../history.js";
import { colour, dot, line, LOCK_TONES, surface } from "../paint.js";
import { onView, state } from "../store.js";
import { CAUSES, describe, toneOf } from "../words.js";

const GUTTER = 54;
const LANES = { gaze: 18, fixation: 48, lock: 65, pattern: 82 }; // the y of each lane's centre
const LOG_LINES = 10;

for (const [cause, [name]] of Object.entries(CAUSES)) {
  $("legend").appendChild(make("li", {}, name)).style.setProperty("--tone", colour(cause));
}

onView(({ t, past }) => {
  const [context, width, height] = surface($("timeline"));
  const x = (then) => width - ((width - GUTTER) * (t - then)) / SPAN_S;
  const text = (words, left, y, tone) => Object.assign(context, { fillStyle: colour(tone) }).fillText(words, left, y);
  const bar = (from, to, y, tone, half = 6) => {
    Object.assign(context, { fillStyle: colour(tone) }).fillRect(from, y - half, Math.max(to - from, 1), 2 * half);
  };

  for (const [name, y] of Object.entries(LANES)) {
    text(name, 0, y, "soft");
    bar(GUTTER, width, y, "well", name === "gaze" ? 18 : 6);
  }
  text("x", 29, LANES.gaze, "text");
  text("y", 39, LANES.gaze, "activity");
  for (let ago = SPAN_S; ago >= 0; ago -= 5) {
    context.textAlign = { [SPAN_S]: "left", 0: "right" }[ago] ?? "center";
    text(ago ? `−${ago} s` : "now", x(t - ago), height - 6, "soft");
  }
  context.textAlign = "left";
  context.beginPath();
  context.rect(GUTTER, 0, width, height);
  context.clip();

  for (const [axis, tone] of [["ny", "activity"], ["nx", "text"]]) {
    line(context, past.gaze.map((gaze) => [x(gaze.t), 2 + 32 * gaze[axis]]), colour(tone), 1);
  }
  past.fixation.forEach((fixation, at) => {
    bar(x(fixation.t), x(past.fixation[at + 1]?.t ?? t) - 1.5, LANES.fixation, toneOf(fixation));
  });
  const targets = [...new Set(past.lock.map(({ target }) => target))];
  targets.forEach((name, row) => {
    const half = 6 / targets.length; // the targets share one lane
    const y = LANES.lock - 6 + (2 * row + 1) * half;
    let begun = null;
    past.lock.filter(({ target }) => target === name).forEach((lock, at, own) => {
      begun ??= lock.t;
      const next = own[at + 1];
      if (next?.state === lock.state) return;
      if (lock.state !== "released") bar(x(begun), x(next?.t ?? lock.t), y, LOCK_TONES[lock.state], 0.9 * half);
      begun = null;
    });
  });
  past.recognition.forEach(({ t: then, label }, at) => {
    dot(context, x(then), LANES.pattern, 3.5, colour("pattern"));
    const room = x(past.recognition[at + 1]?.t ?? Infinity) - x(then);
    if (context.measureText(label).width + 14 < room) text(label, x(then) + 7, LANES.pattern, "pattern");
  });
});

const lockStates = new Map();

onEvent((event) => {
  if (event.type === "forget") return $("log").replaceChildren();
  const words = describe(event);
  if (!words || state.paused) return;
  if (event.type === "lock") {
    if (lockStates.get(event.target) === event.state) return; // lock events come with every frame; log only changes
    if (event.state === "released") lockStates.delete(event.target);
    else lockStates.set(event.target, event.state);
  }
  const time = event.t === undefined ? "" : `${event.t.toFixed(2)} s`;
  $("log").prepend(make("li", {}, make("span", {}, time), make("span", {}, words)));
  $("log").children[LOG_LINES]?.remove();
});
