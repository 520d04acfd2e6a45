// The boxes on the live picture: subjects, locks, the crop and a head's dead zone.

import { clamp } from "./dom.js";
import { drawSearch } from "./panels/lock.js";
import { colour, font, LOCK_TONES, SHADOW } from "./paint.js";
import { joined } from "./people.js";
import { causeOf, nameOf, percent } from "./words.js";

const MAX_LABELS = 8; // in a crowd, labels would hide the picture
const METER_HEIGHT = 4; // that a tag grows by

const holds = (box, x, y) => Math.abs(x - box.x) <= box.width / 2 && Math.abs(y - box.y) <= box.height / 2;

/** The smallest subject whose box contains the point. */
export function subjectAt({ gaze: { subjects = [] } }, x, y) {
  return subjects.filter((each) => holds(each, x, y)).sort((a, b) => a.width * a.height - b.width * b.height)[0];
}

const covers = (lock, subject) => lock.state === "locked" && holds(lock, subject.x, subject.y) && holds(subject, lock.x, lock.y);

export function drawSubjects(pen, view, hovered) {
  const subjects = joined(view.gaze.subjects);
  const highlighted = ({ id }) => id === view.gaze.subject || id === hovered;
  const boxes = subjects.flatMap((subject) => {
    const { face } = subject;
    const both = face && face.id !== subject.id ? [subject, face] : [subject];
    // Skip a locked subject, because the lock draws its own box and name.
    const drawn = both.filter((box) => !view.locks.some((lock) => covers(lock, box)));
    // A person has one tag, on the box that stands out, or else on the face.
    const tagged = drawn.find(({ id }) => id === hovered) ?? drawn.find(highlighted) ?? (drawn.length === both.length && both.at(-1));
    return drawn.map((box) => ({ box, subject, tagged: box === tagged }));
  });
  for (const { box, subject, tagged } of boxes.sort((a, b) => highlighted(a.box) - highlighted(b.box))) {
    const [left, top] = traceBox(pen, box);
    const text = box.id === hovered ? `Lock ${shortened(nameOf(box))}` : shortened(nameOf(subject));
    const level = subject.face?.speaking;
    if (highlighted(box)) {
      const tone = colour(box.id === hovered ? "text" : causeOf(view));
      outline(pen.context, tone);
      if (tagged) tag(pen, text, left - 1, top - 24, tone, { level });
    } else {
      outline(pen.context, "#ffffffc0", 1);
      if (tagged && subjects.length <= MAX_LABELS) tag(pen, text, left - 1, top - 23, SHADOW, { ink: colour("text"), level });
    }
  }
}

export function drawLocks(pen, { gaze, locks, insight }) {
  const { context, at } = pen;
  if (locks.length) drawSearch(context, at, insight.lock);
  for (const lock of locks) {
    const tone = colour(LOCK_TONES[lock.state]);
    const [left, top] = traceBox(pen, lock);
    context.setLineDash(lock.state === "locked" ? [] : [6, 7]);
    outline(context, tone);
    context.setLineDash([]);
    const verdict = lock.state === "locked" ? percent(lock.confidence) : lock.state;
    const speaker = joined(gaze.subjects).find((each) => each.face && (covers(lock, each) || covers(lock, each.face)));
    tag(pen, `${shortened(lock.target)} · ${verdict}`, left - 1, top - 24, tone, { level: speaker?.face.speaking });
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

/** With a `level` from 0 to 1, the tag grows upwards to hold a meter under its text. */
export function tag({ context, width, height }, text, x, y, tone, { ink = colour("page"), level } = {}) {
  context.font = font(12, 700);
  const length = context.measureText(text).width + 14;
  const grown = level === undefined ? 0 : METER_HEIGHT;
  const [left, top] = [clamp(x, 0, Math.max(0, width - length)), clamp(y - grown, 0, height - 20 - grown)];
  context.beginPath();
  context.roundRect(left, top, length, 20 + grown, 5);
  Object.assign(context, { fillStyle: tone }).fill();
  Object.assign(context, { fillStyle: ink }).fillText(text, left + 7, top + 10.5);
  if (!grown) return;
  Object.assign(context, { globalAlpha: 0.25 }).fillRect(left + 7, top + 18, length - 14, 3);
  Object.assign(context, { globalAlpha: 1 }).fillRect(left + 7, top + 18, (length - 14) * level, 3);
}
