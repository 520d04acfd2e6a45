// The faces and other named things in view, each a button that locks it.

import { $, attempt, make, write } from "../dom.js";
import { colour } from "../paint.js";
import { on, state } from "../store.js";
import { causeOf, nameOf } from "../words.js";
import { lockOnSubject } from "./lock.js";

const items = new Map(); // kept by id, so that keyboard focus survives other subjects coming and going

on("view config", ({ view, config }) => {
  const subjects = view?.gaze.subjects ?? [];
  write("subject-count", subjects.length ? `${subjects.length} in view` : "none");
  $("subject-help").hidden = subjects.length > 0;
  write("subject-help", config?.faces === false ? "Switch on Faces to have them listed here." : "Faces are listed here as they come into view. Click one to lock on it.");
  for (const [id, item] of items) {
    if (subjects.some((subject) => subject.id === id)) continue;
    item.remove();
    items.delete(id);
  }
  for (const subject of subjects) {
    if (!items.has(subject.id)) items.set(subject.id, addItem(subject.id));
    const button = items.get(subject.id).firstChild;
    write(button, nameOf(subject));
    button.ariaCurrent = subject.id === view.gaze.subject;
  }
  if (view) $("subjects").style.setProperty("--tone", colour(causeOf(view)));
});

on("detector", ({ detector }) => ($("detector-help").hidden = detector));

function addItem(id) {
  const lock = attempt(({ shiftKey }) => lockOnSubject(state.view.gaze.subjects.find((each) => each.id === id), shiftKey));
  return $("subjects").appendChild(make("li", {}, make("button", { title: "Lock on it", onclick: lock })));
}
