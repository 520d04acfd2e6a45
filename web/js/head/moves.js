// Keeps the head moving while a button or a key is held. The server ends a move that is not repeated,
// so the head stops even if this page never gets to say so.

import { request } from "../api.js";
import { $, clamp, notify } from "../dom.js";
import { on, set, state } from "../store.js";

const AXES = ["pan", "tilt", "zoom"];
const REPEAT_MS = 150;
const NUDGE_MS = 120; // the shortest move, so that a quick click still turns the head
const TIMEOUT_MS = 3000;

const held = new Map(); // the direction that each pointer or key asks for
let heldOn = null; // the source
let driving = false;
let wake = () => {};

/** `direction` is pan, tilt and zoom, each -1, 0 or 1. It lasts until `holder` is released. */
export function hold(holder, direction) {
  if (state.paused) set({ paused: false }); // nobody should steer by an old picture
  heldOn = state.source;
  held.set(holder, direction);
  wake();
  if (!driving) drive();
}

export function release(holder) {
  if (held.delete(holder)) wake();
}

export function releaseAll() {
  held.clear();
  wake();
}

function speeds() {
  const speed = Number($("head-speeds").querySelector(":checked").value);
  const sum = (axis) => [...held.values()].reduce((total, direction) => total + direction[axis], 0);
  return Object.fromEntries(AXES.map((name, axis) => [name, speed * clamp(sum(axis), -1, 1)]));
}

/** One request is under way at a time, so that none queues on a slow link, and none overtakes the stop. */
async function drive() {
  const source = heldOn;
  const send = (body) => request("POST", "api/ptz/move", { source, body, timeoutMs: TIMEOUT_MS });
  const nudged = new Promise((resolve) => setTimeout(resolve, NUDGE_MS));
  driving = true;
  try {
    while (held.size && heldOn === source) {
      const due = new Promise((resolve) => {
        wake = resolve;
        setTimeout(resolve, REPEAT_MS);
      });
      await send(speeds());
      await due;
    }
    await nudged;
    await send({ pan: 0, tilt: 0, zoom: 0 });
  } catch (error) {
    held.clear();
    notify(error.message);
  }
  driving = false;
  if (held.size) drive();
}

// After any of these, the release may never reach this page.
addEventListener("blur", releaseAll);
addEventListener("pagehide", releaseAll);
document.addEventListener("visibilitychange", releaseAll);
on("source ptz", ({ source, ptz }) => (source === heldOn && ptz) || releaseAll());
