// The arrows and the zoom buttons, and the keys that stand for them.

import { $ } from "../dom.js";
import { load, store } from "../storage.js";
import { state } from "../store.js";
import { hold, release, releaseAll } from "./moves.js";

const SPEED_KEY = "saccade speed";
const KEYS = {
  ArrowLeft: [-1, 0, 0],
  ArrowRight: [1, 0, 0],
  ArrowUp: [0, 1, 0],
  ArrowDown: [0, -1, 0],
  "+": [0, 0, 1],
  "=": [0, 0, 1], // the same key as + on many keyboards
  "-": [0, 0, -1],
};

const pad = $("pad");
const directionOf = (element) => element.closest("[data-move]")?.dataset.move.split(" ").map(Number);

pad.addEventListener("pointerdown", (event) => {
  const direction = directionOf(event.target);
  if (!direction || event.button !== 0) return;
  event.target.setPointerCapture(event.pointerId);
  hold(event.pointerId, direction);
});
for (const type of ["pointerup", "pointercancel", "lostpointercapture"]) {
  addEventListener(type, ({ pointerId }) => release(pointerId));
}
pad.addEventListener("contextmenu", (event) => event.preventDefault()); // a long touch would open it

// A screen reader clicks with no press and no release.
pad.addEventListener("click", ({ target, detail }) => {
  const direction = directionOf(target);
  if (!direction || detail) return;
  hold("click", direction);
  release("click");
});

/** Elsewhere the keys keep their usual work, such as moving a caret or scrolling. */
function steeredBy({ key, target }) {
  if (key === " " || key === "Enter") return directionOf(target);
  const aiming = state.tool === "aim" && !target.closest("input, select, dialog, .typing");
  return aiming || pad.contains(target) ? KEYS[key] : undefined;
}

// A key is known by its code, since Shift may change its name before it is released.
addEventListener("keydown", (event) => {
  if (event.altKey || event.ctrlKey || event.metaKey) return releaseAll(); // macOS sends no keyup under Command
  const direction = state.ptz && steeredBy(event);
  if (!direction) return;
  event.preventDefault();
  if (!event.repeat) hold(event.code, direction);
});
addEventListener("keyup", ({ code }) => release(code));

// After a click on Aim, the arrows should steer, and not choose the next tool.
$("aim-tool").addEventListener("click", ({ detail }) => detail && $("picture").focus({ preventScroll: true }));

for (const radio of $("head-speeds").querySelectorAll("input")) radio.checked ||= radio.value === load(SPEED_KEY);
$("head-speeds").addEventListener("change", ({ target }) => store(SPEED_KEY, target.value));
