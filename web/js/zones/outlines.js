// The zones on the picture: each an outline with its name, and with corners that can be moved.

import { $, attempt, clamp, make, write } from "../dom.js";
import { ARROWS, distance, frameScale, inside, isOutside, place, pointed, shape, stepped } from "../overlay.js";
import { keyedRows } from "../rows.js";
import { on, state } from "../store.js";
import { addCorner } from "./draft.js";
import { moveCorner } from "./edits.js";
import { allToPicture, isTurnedFrom, toPicture, toScene } from "./scene.js";

const DRAG_CSS_PX = 4; // a shorter drag counts as a click
const LABEL_DEPTH = 0.85; // how far down a zone its name is, as a share of its height: below most faces

const showZones = keyedRows($("zones"), (row) => {
  const [svg, drawOutline] = shape("polygon");
  const label = make("span", { className: "name" });
  const element = make("div", { className: "zone" }, svg, label);
  const handles = [];
  let held = []; // the corners that the server has
  let drawn = "";

  function draw() {
    const { view } = state;
    if (!view) return;
    const corners = allToPicture(held.map((corner, at) => handles[at].movedTo ?? corner), view);
    const wanted = `${view.width} ${view.height} ${corners}`;
    if (wanted === drawn) return;
    drawn = wanted;
    drawOutline(corners, view);
    label.hidden = isOutside(corners, view);
    place(label, labelPoint(corners, view), view);
    corners.forEach(([x, y], at) => {
      handles[at].button.hidden = isTurnedFrom([x, y], view);
      place(handles[at].button, [x + 0.5, y + 0.5], view);
    });
  }

  return [element, ({ corners, occupied }) => {
    held = corners;
    for (const { button } of handles.splice(corners.length)) button.remove();
    for (let at = handles.length; at < corners.length; at++) {
      handles.push(handle(row, at, () => held[at], draw));
      element.append(handles[at].button);
    }
    write(label, row.key);
    handles.forEach(({ button }, at) => (button.ariaLabel = `Corner ${at + 1} of ${row.key}`));
    element.classList.toggle("occupied", occupied);
    draw();
  }];
});

on("config view", ({ config, view }) => {
  const zones = Object.entries((view && config?.zones) ?? {});
  const isOccupied = (name) => view.gaze.subjects?.some((subject) => subject.zones?.includes(name)) ?? false;
  showZones(zones.map(([name, corners]) => [name, { corners, occupied: isOccupied(name) }]));
});

// Grabbing a corner ends the typing of a name, and the drag must outlast that rename.
on("renamedZone", ({ renamedZone }) => showZones.rename(...renamedZone));

/** A point inside the visible part of any polygon: the middle of the widest stretch of one row. */
function labelPoint(corners, { width, height }) {
  const levels = corners.map(([, y]) => clamp(y, 0, height));
  const y = Math.min(...levels) + LABEL_DEPTH * (Math.max(...levels) - Math.min(...levels));
  const crossings = corners.flatMap(([x1, y1], at) => {
    const [x0, y0] = corners.at(at - 1);
    return y0 > y === y1 > y ? [] : [clamp(x0 + ((y - y0) * (x1 - x0)) / (y1 - y0), 0, width)];
  }).sort((a, b) => a - b);
  const stretches = crossings.flatMap((left, at) => (at % 2 ? [] : [[left, crossings[at + 1]]]));
  const [left, right] = stretches.sort((a, b) => b[1] - b[0] - (a[1] - a[0]))[0] ?? [0, 0];
  return [(left + right) / 2, y];
}

/** A corner's button. `movedTo` is where in the scene the user has put it, until the server has answered. */
function handle(row, index, heldAt, draw) {
  const button = make("button", { className: "corner" });
  const self = { button, movedTo: null };
  const position = () => self.movedTo ?? heldAt();
  const onPicture = () => toPicture(position(), state.view);
  let from = null; // where the present move began
  let grabbed = null; // where the pointer went down
  let sending = 0;

  function move(point) {
    from ??= position();
    self.movedTo = toScene(point, state.view);
    draw();
  }

  function settle() {
    if (!from && !sending) self.movedTo = null;
    draw();
  }

  function cancel() {
    self.movedTo = from ?? self.movedTo;
    from = grabbed = null;
    settle();
  }

  async function send() {
    if (!from) return;
    const sent = attempt(moveCorner)(row, index, from, self.movedTo);
    from = null;
    sending++;
    await sent;
    sending--;
    settle();
  }

  button.addEventListener("pointerdown", (event) => {
    if (event.button !== 0 || !event.isPrimary) return;
    button.setPointerCapture(event.pointerId);
    grabbed = pointed(event);
  });
  button.addEventListener("pointermove", (event) => {
    if (grabbed && (from || distance(grabbed, pointed(event)) > DRAG_CSS_PX * frameScale())) move(pointed(event));
  });
  button.addEventListener("pointerup", () => {
    if (grabbed && !from) addCorner(inside(...onPicture()), 0); // so that a new zone can start at this one's corner
    grabbed = null;
    send();
  });
  button.addEventListener("pointercancel", cancel);
  button.addEventListener("keydown", (event) => {
    if (event.key === "Escape") cancel();
    if (!(event.key in ARROWS) || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    move(stepped(onPicture(), event.key, event.shiftKey));
  });
  button.addEventListener("keyup", ({ key }) => key in ARROWS && send());
  button.addEventListener("blur", () => grabbed || send());
  return self;
}
