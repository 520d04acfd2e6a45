// The boxes on the live picture: subjects, locks, the crop and a head's dead zone.

import { clamp } from "./dom.js";
import { drawSearch } from "./panels/lock.js";
import { colour, font, LOCK_TONES, SHADOW } from "./paint.js";
import { causeOf, nameOf, percent } from "./words.js";

const MAX_LABELS = 8; // in a crowd, labels would hide the picture

const holds = (box, x, y) => Math.abs(x - box.x) <= box.width / 2 && Math.abs(y - box.y) <= box.height / 2;

/** The smallest subject whose box contains the point. */
export function subjectAt({ gaze: { subjects = [] } }, x, y) {
  return subjects.filter((each) => holds(each, x, y)).sort((a, b) => a.width * a.height - b.width * b.height)[0];
}

export function drawSubjects(pen, view, hovered) {
  const { subjects = [], subject: watched } = view.gaze;
  const highlighted = ({ id }) => id === watched || id === hovered;
  for (const subject of [...subjects].sort((a, b) => highlighted(a) - highlighted(b))) {
    // Skip a locked subject, because the lock draws its own box and name.
    if (view.locks.some((lock) => lock.state === "locked" && holds(lock, subject.x, subject.y) && holds(subject, lock.x, lock.y))) continue;
    const [left, top] = traceBox(pen, subject);
    const name = shortened(nameOf(subject));
    if (highlighted(subject)) {
      const tone = colour(subject.id === hovered ? "text" : causeOf(view));
      outline(pen.context, tone);
      tag(pen, subject.id === hovered ? `Lock ${name}` : name, left - 1, top - 24, tone);
    } else {
      outline(pen.context, "#ffffffc0", 1);
      if (subjects.length <= MAX_LABELS) tag(pen, name, left - 1, top - 23, SHADOW, colour("text"));
    }
  }
}

export function drawLocks(pen, { locks, insight }) {
  const { context, at } = pen;
  if (locks.length) drawSearch(context, at, insight.lock);
  for (const lock of locks) {
    const tone = colour(LOCK_TONES[lock.state]);
    const [left, top] = traceBox(pen, lock);
    context.setLineDash(lock.state === "locked" ? [] : [6, 7]);
    outline(context, tone);
    context.setLineDash([]);
    const verdict = lock.state === "locked" ? percent(lock.confidence) : lock.state;
    tag(pen, `${shortened(lock.target)} · ${verdict}`, left - 1, top - 24, tone);
  }
}

export const drawCrop = (pen, crop) => shadeAround(pen, crop, "#05070d90", "#fff");

export function drawDeadZone({ context, width, height }, share) {
  context.setLineDash([3, 6]);
  Object.assign(context, { strokeStyle: "#ffffff90", lineWidth: 1 });
  context.strokeRect((width * (1 - share)) / 2, (height * (1 - share)) / 2, width * share, height * share);
  context.setLineDash([]);
}

/** `box` is left, top, width and height in the frame. */
export function shadeAround({ context, width, height, scale }, box, shade, edge) {
  const sides = box.map((value) => value * scale);
  context.beginPath();
  context.rect(0, 0, width, height);
  context.rect(...sides);
  Object.assign(context, { fillStyle: shade }).fill("evenodd");
  Object.assign(context, { strokeStyle: edge, lineWidth: 1 }).strokeRect(...sides);
}

/** Begin a path around a box that is given by its centre, and return its corner on the canvas. */
function traceBox({ context, scale, at }, { x, y, width, height }) {
  const corner = at(x - width / 2, y - height / 2);
  context.beginPath();
  context.roundRect(...corner, width * scale, height * scale, 4);
  return corner;
}

/** Stroke the current path so that it shows on any background. */
export function outline(context, tone, width = 2.5) {
  Object.assign(context, { strokeStyle: SHADOW, lineWidth: 2 * width + 0.5 }).stroke();
  Object.assign(context, { strokeStyle: tone, lineWidth: width }).stroke();
}

const shortened = (text) => ([...text].length > 40 ? `${[...text].slice(0, 39).join("")}…` : text);

export function tag({ context, width, height }, text, x, y, tone, ink = colour("page")) {
  context.font = font(12, 700);
  const length = context.measureText(text).width + 14;
  const [left, top] = [clamp(x, 0, Math.max(0, width - length)), clamp(y, 0, height - 20)];
  context.beginPath();
  context.roundRect(left, top, length, 20, 5);
  Object.assign(context, { fillStyle: tone }).fill();
  Object.assign(context, { fillStyle: ink }).fillText(text, left + 7, top + 10.5);
}
