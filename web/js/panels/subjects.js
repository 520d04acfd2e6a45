// The faces and other named things in view, each a button that locks it.

import { $, attempt, make, write } from "../dom.js";
import { colour } from "../paint.js";
import { hasId, joined } from "../people.js";
import { on, state } from "../store.js";
import { causeOf, nameOf } from "../words.js";
import { lockOnSubject } from "./lock.js";

const items = new Map(); // kept by id, so that keyboard focus survives other subjects coming and going

on("view config", ({ view, config }) => {
  const subjects = joined(view?.gaze.subjects);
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
    const [button, meter] = items.get(subject.id).children;
    write(button, nameOf(subject));
    button.ariaCurrent = hasId(subject, view.gaze.subject);
    showSpeaking(meter, subject);
  }
  if (view) $("subjects").style.setProperty("--tone", colour(causeOf(view)));
});

on("detector", ({ detector }) => ($("detector-help").hidden = detector));

function addItem(id) {
  const lock = attempt(({ shiftKey }) => lockOnSubject(state.view.gaze.subjects.find((each) => each.id === id), shiftKey));
  // The meter lies over the button and not in it, where a screen reader would not find it.
  const meter = make("span", { role: "meter" }, make("span"));
  return $("subjects").appendChild(make("li", {}, make("button", { title: "Lock on it", onclick: lock }), meter));
}

function showSpeaking(meter, subject) {
  meter.hidden = !subject.face;
  if (!subject.face) return;
  meter.ariaLabel = `${nameOf(subject)} speaking`;
  meter.ariaValueNow = 10 * Math.round(10 * subject.face.speaking); // coarse, so that it holds while it is read out
  meter.style.setProperty("--level", subject.face.speaking);
}
