// The locks: making one, and a row for each to rename, save and release it.

import { request } from "../api.js";
import { $, attempt, download, make, write } from "../dom.js";
import { colour, dot, line, SHADOW, surface } from "../paint.js";
import { keyedRows, MAX_NAME_LENGTH, nameField, removeButton } from "../rows.js";
import { change, command, refresh } from "../server.js";
import { currentSource, on, onView, set, state } from "../store.js";
import { nameOf, percent } from "../words.js";

/** `place` refers to the displayed frame, even if the source has since moved on. */
export function lockOn(place, add = false) {
  const body = { ...place, add: add || $("lock-add").checked, frame: state.view.frame };
  set({ paused: false });
  return command("POST", "api/lock", { body }).catch((error) => {
    const forgotten = error.status === 409 && error.message.startsWith(`frame ${body.frame} `);
    throw forgotten ? new Error("that picture is too old to lock on; choose again in the live one") : error;
  });
}

export function lockOnSubject(subject, add) {
  const { x, y, width, height } = subject;
  const inside = (value, side) => Math.min(Math.max(value, 0), side - 1);
  const name = [...nameOf(subject)].slice(-MAX_NAME_LENGTH).join("");
  return lockOn({ x: inside(x, state.view.width), y: inside(y, state.view.height), width, height, name }, add);
}

/** `nameNow` is asked only after earlier changes, as one of them may be a rename. */
const release = attempt(async (nameNow) => {
  await change((source) => request("DELETE", "api/lock", { source, query: { name: nameNow() } }));
  set({ paused: false });
});

$("lock-release").addEventListener("click", () => release(() => null));

const showLocks = keyedRows($("locks"), (row) => {
  const [field, drawName] = nameField(row, (name) => change(async (source) => {
    await request("PATCH", "api/lock", { source, body: { name }, query: { name: row.key } });
    row.key = name;
  }));
  const saveFile = attempt(() => change(async (source) => {
    download(await request("GET", "api/lock.npz", { source, query: { name: row.key } }), `${row.key}.npz`);
  }));
  const save = make("button", { className: "quiet", title: "Download it, to use later with --target", onclick: saveFile }, "Save");
  const confidence = make("progress", { max: 1, ariaLabel: "Confidence" });
  const verdict = make("span", { className: "note" });
  const element = make("li", {}, field, save, removeButton("Release", () => release(() => row.key)), confidence, verdict);
  return [element, (lock) => {
    drawName();
    element.dataset.state = lock.state;
    confidence.value = lock.confidence;
    write(verdict, lock.state === "locked" ? percent(lock.confidence) : lock.state);
  }];
});

let namesInPicture = "";

// The server's state says which locks there are, as the picture may be paused. A live picture says how they do.
on("view locks", ({ view, paused, locks: listed }) => {
  const live = (!paused && currentSource()?.state === "running" && view?.locks) || [];
  const locks = listed.map((lock) => live.find(({ target }) => target === lock.target) ?? lock);
  const main = locks.find(({ target }) => target === view?.lock?.target) ?? locks[0];
  const held = locks.filter((each) => each.state === "locked").length;
  showLocks(locks.map((lock) => [lock.target, lock]));
  $("lock-state").dataset.state = main?.state ?? "none";
  write("lock-state", locks.length > 1 ? `${held} of ${locks.length} locked` : (main?.state ?? "none"));
  $("lock-help").hidden = Boolean(main);
  $("locks").hidden = $("lock-actions").hidden = $("lock-release").disabled = !main;
  $("lock-facts").hidden = !(main && view?.locks.length);
  if ($("lock-facts").hidden) return;
  write("lock-target", view.lock.target);
  drawCloseUp(view);
});

// Do not wait for the next poll to list a lock that the picture already shows.
onView(({ locks }) => {
  const names = JSON.stringify(locks.map(({ target }) => target));
  if (names !== namesInPicture) refresh();
  namesInPicture = names;
});

/** The votes and the search path. `at` converts frame coordinates to canvas coordinates. */
export function drawSearch(context, at, trace) {
  const path = (trace?.path ?? []).map(([x, y]) => at(x, y));
  line(context, path, SHADOW, 3);
  line(context, path, "#fff", 1.25);
  for (const point of path) dot(context, ...point, 2.5, "#fff");
  // Draw all the shadows first, because votes that agree overlap.
  for (const [radius, tone] of [[2, SHADOW], [1.2, colour("warn")]]) {
    for (const [x, y, weight] of trace?.votes ?? []) {
      context.globalAlpha = 0.45 + 0.55 * weight;
      dot(context, ...at(x, y), radius + 1.5 * weight, tone);
    }
  }
  context.globalAlpha = 1;
}

/** A magnified view, because votes that agree are too close to tell apart on the whole picture. */
function drawCloseUp({ lock, insight, picture, width, height }) {
  const [context, side] = surface($("votes"));
  const scale = side / Math.max(lock.width, lock.height, 40);
  const at = (x, y) => [side / 2 + (x - lock.x) * scale, side / 2 + (y - lock.y) * scale];
  context.globalAlpha = 0.55;
  context.drawImage(picture, ...at(-0.5, -0.5), width * scale, height * scale);
  context.globalAlpha = 1;
  drawSearch(context, at, insight.lock);
}
