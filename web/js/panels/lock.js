// The locks: making one, and a row for each to rename, save and release it.

import { request } from "../api.js";
import { $, attempt, download, make, write } from "../dom.js";
import { colour, dot, line, SHADOW, surface } from "../paint.js";
import { change } from "../server.js";
import { on, set, state } from "../store.js";
import { nameOf, percent } from "../words.js";

const MAX_NAME_LENGTH = 100;

const rows = [];

/** `place` refers to the displayed frame, even if the source has since moved on. */
export function lockOn(place, add = false) {
  const body = { ...place, add: add || $("lock-add").checked, frame: state.view.frame };
  set({ paused: false });
  return request("POST", "api/lock", { body }).catch((error) => {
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

const release = attempt(async (name) => {
  await change(() => request("DELETE", "api/lock", { query: { name } }));
  set({ paused: false });
});

$("lock-release").addEventListener("click", () => release(null));

on("view", ({ view }) => {
  const locks = view?.locks ?? [];
  const lock = locks.length ? view.lock : null;
  const held = locks.filter((each) => each.state === "locked").length;
  $("lock-state").dataset.state = lock?.state ?? "none";
  write("lock-state", locks.length > 1 ? `${held} of ${locks.length} locked` : (lock?.state ?? "none"));
  $("lock-help").hidden = Boolean(lock);
  $("locks").hidden = $("lock-facts").hidden = $("lock-actions").hidden = $("lock-release").disabled = !lock;
  // Rows are reused, so that a rename does not replace a button in the middle of a click.
  for (const { element } of rows.splice(locks.length)) element.remove();
  locks.forEach((each, at) => (rows[at] ??= addRow()).show(each));
  if (!lock) return;
  write("lock-target", lock.target);
  drawCloseUp(view);
});

function addRow() {
  let name = null; // as last reported by the server
  let typing = null; // the lock's name when typing began
  let renamed = null; // a promise of the new name, used until the frames carry that name
  const field = make("input", { type: "text", maxLength: MAX_NAME_LENGTH, ariaLabel: "Name", spellcheck: false });
  const confidence = make("progress", { max: 1, ariaLabel: "Confidence" });
  const verdict = make("span", { className: "note" });
  const save = make("button", { className: "quiet", title: "Download it, to use later with --target" }, "Save");
  const drop = make("button", { className: "quiet", title: "Release", ariaLabel: "Release" }, "×");
  const element = $("locks").appendChild(make("li", {}, field, save, drop, confidence, verdict));

  field.oninput = () => (typing ??= name);
  field.onblur = () => (typing = null);
  field.onchange = attempt(async () => {
    const [old, wanted] = [typing ?? name, field.value.trim()];
    typing = null;
    if (!wanted || wanted === old) return;
    const sent = change(() => request("PATCH", "api/lock", { body: { name: wanted }, query: { name: old } }));
    renamed = sent.then(() => wanted, () => (renamed = null));
    await sent;
  });
  const latestName = async () => (await renamed) ?? name;
  drop.onclick = async () => release(await latestName());
  save.onclick = attempt(async () => {
    const query = { name: await latestName() };
    download(await request("GET", "api/lock.npz", { query }), `${query.name}.npz`);
  });

  function show(lock) {
    if (lock.target !== name) [name, renamed] = [lock.target, null];
    if (typing === null && !renamed && field.value !== name) field.value = name;
    element.dataset.state = lock.state;
    confidence.value = lock.confidence;
    write(verdict, lock.state === "locked" ? percent(lock.confidence) : lock.state);
  }
  return { element, show };
}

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
