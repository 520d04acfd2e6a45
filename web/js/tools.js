// Looking, locking and ignoring, by pointer or by keys on the picture.

import { request } from "./api.js";
import { subjectAt } from "./boxes.js";
import { $, attempt, clamp, notify, write } from "./dom.js";
import { lockOn, lockOnSubject } from "./panels/lock.js";
import { ignore, place } from "./regions.js";
import { on, set, state } from "./store.js";

const DRAG_CSS_PX = 8; // a shorter drag counts as a click
const KEY_STEPS = 40; // presses of an arrow key across the picture
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const HINTS = {
  look: "Click the picture to send the eye there.",
  lock: "Click a thing, or drag a box around it. Shift adds.",
  ignore: "Drag over what should never draw the eye.",
};

const picture = $("picture");
let draft = null; // the box being drawn: from and to in frame pixels, and byKeys if the keyboard draws it

on("tool", ({ tool }) => {
  $("stage").dataset.tool = tool;
  $("tools").querySelector(`[value=${tool}]`).checked = true;
});
on("tool view", ({ tool, view }) => {
  write("hint", tool === "look" && view?.gaze.subjects ? "Click a subject to lock it, or elsewhere to look." : HINTS[tool]);
});
$("tools").addEventListener("change", ({ target }) => set({ tool: target.value }));

const inside = (x, y) => [clamp(x, 0, state.view.width - 1), clamp(y, 0, state.view.height - 1)];

function pointed({ clientX, clientY }) {
  const { left, top, width } = picture.getBoundingClientRect();
  const scale = state.view.width / width;
  return inside((clientX - left) * scale - 0.5, (clientY - top) * scale - 0.5);
}

/** Left, top, width and height in whole pixels, or null if the draft is only a point. */
function boxOf({ from, to }) {
  const [across, down] = [0, 1].map((axis) => Math.abs(Math.round(to[axis]) - Math.round(from[axis])) + 1);
  if ((Math.max(across, down) - 1) * picture.clientWidth < DRAG_CSS_PX * state.view.width) return null;
  return [Math.round(Math.min(from[0], to[0])), Math.round(Math.min(from[1], to[1])), across, down];
}

function setDraft(next) {
  draft = state.view && next;
  const box = draft && boxOf(draft);
  $("draft").hidden = !box && !draft?.byKeys;
  $("draft").classList.toggle("cursor", !box);
  if (draft) place($("draft"), box ?? [...draft.to, 0, 0], state.view);
}

const apply = attempt(async (tool, [x, y], box, { subject, add }) => {
  if (tool === "ignore") return box ? ignore(box) : notify("drag a box over the region to ignore");
  if (box) {
    const [left, top, width, height] = box;
    return lockOn({ x: left + (width - 1) / 2, y: top + (height - 1) / 2, width, height }, add);
  }
  if (subject) return lockOnSubject(subject, add);
  if (tool === "lock") return lockOn({ x, y }, add);
  set({ paused: false });
  return request("POST", "api/look", { body: { x, y } });
});

/** The subject that a click would lock. Holding Alt ignores subjects. */
const subjectUnder = (event) => state.view && state.tool !== "ignore" && !event.altKey && subjectAt(state.view, ...pointed(event));

let pointer = null; // the last pointer event, kept because subjects move under a still pointer

function hover(event) {
  pointer = event;
  const hovered = (event && subjectUnder(event))?.id ?? null;
  picture.classList.toggle("on-subject", hovered !== null);
  if (hovered !== state.hovered) set({ hovered });
}

on("view tool", () => hover(pointer));
picture.addEventListener("pointerleave", () => hover(null));

picture.addEventListener("pointerdown", (event) => {
  if (event.button !== 0 || !event.isPrimary || !state.view) return;
  picture.setPointerCapture(event.pointerId);
  setDraft({ from: pointed(event), to: pointed(event) });
  set({ pressed: state.tool !== "ignore" });
});

picture.addEventListener("lostpointercapture", () => set({ pressed: false }));

const dragging = (event) => draft && state.view && picture.hasPointerCapture(event.pointerId);

picture.addEventListener("pointermove", (event) => {
  if (dragging(event)) setDraft({ ...draft, to: pointed(event) });
  hover(dragging(event) ? null : event);
});

picture.addEventListener("pointerup", (event) => {
  if (!dragging(event)) return;
  const tool = event.shiftKey && state.tool === "look" ? "lock" : state.tool;
  apply(tool, draft.to, boxOf(draft), { subject: subjectUnder(event), add: event.shiftKey && state.tool === "lock" });
  setDraft(null);
});

picture.addEventListener("pointercancel", () => setDraft(null));
picture.addEventListener("blur", () => setDraft(null));

picture.addEventListener("keydown", (event) => {
  if (!state.view || event.altKey || event.ctrlKey || event.metaKey) return;
  const { gaze, width, height } = state.view;
  const { from, to } = draft ?? { from: [gaze.x, gaze.y], to: [gaze.x, gaze.y] };
  if (event.key in ARROWS) {
    const [dx, dy] = ARROWS[event.key].map((sign) => (sign * Math.max(width, height)) / KEY_STEPS);
    const moved = inside(to[0] + dx, to[1] + dy);
    setDraft({ from: event.shiftKey ? from : moved, to: moved, byKeys: true });
  } else if (event.key === "Enter") {
    const subject = state.tool === "lock" && subjectAt(state.view, ...to);
    apply(state.tool, to, boxOf({ from, to }), { subject, add: event.shiftKey });
    setDraft({ from: to, to, byKeys: true });
  } else if (event.key === "Escape") {
    setDraft(null);
  } else {
    return;
  }
  event.preventDefault();
});
