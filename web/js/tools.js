// Looking, locking, ignoring, drawing zones and aiming the head, by pointer or by keys on the picture.

import { request } from "./api.js";
import { subjectAt } from "./boxes.js";
import { $, attempt, notify, write } from "./dom.js";
import { ARROWS, frameScale, inside, place, pointed, stepped } from "./overlay.js";
import { lockOn, lockOnSubject } from "./panels/lock.js";
import { ignore } from "./regions.js";
import { on, set, state } from "./store.js";
import { addCorner, aimCorner, cancelZone, undoCorner } from "./zones/draft.js";
import { toPicture } from "./zones/scene.js";

// A shorter drag counts as a click. Look forgives most, because its click is harmless and its box replaces the locks.
const DRAG_CSS_PX = { look: 20, lock: 8, ignore: 8, zone: Infinity, aim: Infinity };
const THINNEST_LOCK_CSS_PX = 6;
const CORNER_REACH_CSS_PX = { mouse: 8, pen: 12, touch: 18 };

const KEYS_HELP = {
  zone: "Arrows move the cursor, Enter adds a corner, Enter again finishes, Backspace undoes. Tab reaches the corners of zones.",
  aim: "Arrows turn the head, + and - zoom, Enter brings the gaze to the middle.",
  other: "Arrows move the cursor, Shift and arrows draw a box, Enter applies the tool, Escape cancels.",
};

const picture = $("picture");
let draft = null; // the box being drawn: from and to in frame pixels, and byKeys if the keyboard draws it

function hint({ tool, view, corners }) {
  if (tool === "lock") return "Click a thing, or drag a box around it. Shift adds.";
  if (tool === "aim") return "Click a point to turn the camera to it.";
  if (tool === "ignore") return "Drag over what should never draw the eye.";
  if (tool === "zone") return corners.length ? "Click the next corner, then name the zone." : "Click a new zone's corners, or drag a corner.";
  if (view?.locks.some((lock) => lock.state === "locked")) return "The eye is locked. Release it to look elsewhere.";
  return view?.gaze.subjects ? "Click a subject to lock it, or elsewhere to look." : "Click the picture to send the eye there.";
}

on("tool", ({ tool }) => {
  $("stage").dataset.tool = tool;
  $("tools").querySelector(`[value=${tool}]`).checked = true;
  write("keys", KEYS_HELP[tool] ?? KEYS_HELP.other);
});
on("tool view corners", () => write("hint", hint(state)));
on("ptz", ({ ptz, tool }) => {
  $("aim-tool").hidden = $("aim-key").hidden = !ptz;
  if (!ptz && tool === "aim") set({ tool: "look" });
});
$("tools").addEventListener("change", ({ target }) => set({ tool: target.value }));

/** Left, top, width and height in whole pixels, or null if the draft is only a point. */
function boxOf({ from, to, byKeys }) {
  const [across, down] = [0, 1].map((axis) => Math.abs(Math.round(to[axis]) - Math.round(from[axis])) + 1);
  if (Math.max(across, down) - 1 < (byKeys ? 1 : DRAG_CSS_PX[state.tool] * frameScale())) return null;
  return [Math.round(Math.min(from[0], to[0])), Math.round(Math.min(from[1], to[1])), across, down];
}

function setDraft(next) {
  draft = state.view && next;
  const box = draft && boxOf(draft);
  $("draft").hidden = !box && !draft?.byKeys;
  $("draft").classList.toggle("cursor", !box);
  if (draft) place($("draft"), box ?? draft.to, state.view);
}

on("tool", ({ tool }) => tool === "aim" && setDraft(null));
on("view", ({ view }) => view || setDraft(null)); // what was begun on one source must not end on another

const apply = attempt(async (tool, [x, y], box, { subject, add }) => {
  if (tool === "ignore") return box ? ignore(box) : notify("drag a box over the region to ignore");
  if (box) {
    const [left, top, width, height] = box;
    if (Math.min(width, height) < THINNEST_LOCK_CSS_PX * frameScale()) return notify("that box is too thin to lock on; drag one around the whole thing");
    return lockOn({ x: left + (width - 1) / 2, y: top + (height - 1) / 2, width, height }, add);
  }
  if (subject) return lockOnSubject(subject, add);
  if (tool === "lock") return lockOn({ x, y }, add);
  set({ paused: false });
  return request("POST", tool === "aim" ? "api/ptz/aim" : "api/look", { body: { x, y } });
});

const picksSubjects = () => state.tool === "look" || state.tool === "lock";

/** The subject that a click would lock. Holding Alt ignores subjects. */
const subjectUnder = (event, point) => state.view && picksSubjects() && !event.altKey && subjectAt(state.view, ...(point ?? pointed(event)));

let pointer = null; // the last pointer event, kept because subjects move under a still pointer

function hover(event) {
  pointer = event;
  const hovered = (event && subjectUnder(event))?.id ?? null;
  picture.classList.toggle("on-subject", hovered !== null);
  if (hovered !== state.hovered) set({ hovered });
}

on("view tool", () => hover(pointer));
picture.addEventListener("pointerleave", () => {
  hover(null);
  aimCorner(null);
});

picture.addEventListener("pointerdown", (event) => {
  if (event.button !== 0 || !event.isPrimary || !state.view) return;
  picture.setPointerCapture(event.pointerId);
  setDraft({ from: pointed(event), to: pointed(event) });
  set({ pressed: picksSubjects() });
});

picture.addEventListener("lostpointercapture", () => set({ pressed: false }));

const dragging = (event) => draft && state.view && picture.hasPointerCapture(event.pointerId);

picture.addEventListener("pointermove", (event) => {
  if (dragging(event)) setDraft({ ...draft, to: pointed(event) });
  hover(dragging(event) ? null : event);
  if (state.view) aimCorner(pointed(event));
});

picture.addEventListener("pointerup", (event) => {
  if (!dragging(event)) return;
  const { from, to } = draft;
  const box = boxOf(draft);
  setDraft(null);
  if (state.tool === "zone") return addCorner(to, (CORNER_REACH_CSS_PX[event.pointerType] ?? 0) * frameScale());
  const tool = event.shiftKey && state.tool === "look" ? "lock" : state.tool;
  apply(tool, from, box, { subject: subjectUnder(event, from), add: event.shiftKey && state.tool === "lock" });
});

picture.addEventListener("pointercancel", () => setDraft(null));
picture.addEventListener("blur", () => setDraft(null));

picture.addEventListener("keydown", (event) => {
  if (!state.view || event.altKey || event.ctrlKey || event.metaKey) return;
  const { gaze } = state.view;
  if (state.tool === "aim") { // the arrows steer, so there is no cursor
    if (event.key === "Enter") apply("aim", inside(gaze.x, gaze.y), null, {});
    return;
  }
  const zoning = state.tool === "zone";
  const start = state.corners.length ? inside(...toPicture(state.corners.at(-1), state.view)) : [gaze.x, gaze.y];
  const { from, to } = draft ?? { from: start, to: start };
  if (event.key in ARROWS) {
    const moved = stepped(to, event.key, zoning && event.shiftKey);
    setDraft({ from: event.shiftKey && !zoning ? from : moved, to: moved, byKeys: true });
    aimCorner(moved);
  } else if (event.key === "Enter") {
    const subject = state.tool === "lock" && subjectAt(state.view, ...to);
    setDraft({ from: to, to, byKeys: true });
    if (zoning) addCorner(to, Math.SQRT1_2);
    else apply(state.tool, to, boxOf({ from, to, byKeys: true }), { subject, add: event.shiftKey });
  } else if (event.key === "Backspace" && zoning) {
    undoCorner();
  } else if (event.key === "Escape") {
    setDraft(null);
    cancelZone();
  } else {
    return;
  }
  event.preventDefault();
});
