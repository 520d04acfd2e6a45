// The faces and other named things in view, each a button that locks it.

import { $, attempt, make, write } from "../dom.js";
import { colour } from "../paint.js";
import { hasId, joined } from "../people.js";
import { keyedRows } from "../rows.js";
import { on, state } from "../store.js";
import { causeOf, nameOf } from "../words.js";
import { lockOnSubject } from "./lock.js";

let order = []; // the ids as they are listed: a newcomer goes last, and so moves no other button

const showSubjects = keyedRows($("subjects"), ({ key: id }) => {
  const lock = attempt(({ shiftKey }) => lockOnSubject(state.view.gaze.subjects.find((each) => each.id === id), shiftKey));
  const name = make("span");
  const zones = make("span", { className: "zones" });
  const button = make("button", { title: "Lock on it", onclick: lock }, name, zones);
  // The meter lies over the button and not in it, where a screen reader would not find it.
  const meter = make("span", { role: "meter" }, make("span"));
  return [make("li", {}, button, meter), (subject) => {
    write(name, nameOf(subject));
    write(zones, subject.zones ? ` in ${subject.zones.join(", ")}` : "");
    button.ariaCurrent = hasId(subject, state.view.gaze.subject);
    showSpeaking(meter, subject);
  }];
});

on("view config", ({ view, config }) => {
  const subjects = new Map(joined(view?.gaze.subjects).map((subject) => [subject.id, subject]));
  write("subject-count", subjects.size ? `${subjects.size} in view` : "none");
  $("subject-help").hidden = subjects.size > 0;
  write("subject-help", config?.faces === false ? "Switch on Faces to have them listed here." : "Faces are listed here as they come into view. Click one to lock on it.");
  order = [...new Set([...order, ...subjects.keys()])].filter((id) => subjects.has(id));
  showSubjects(order.map((id) => [id, subjects.get(id)]));
  if (view) $("subjects").style.setProperty("--tone", colour(causeOf(view)));
  offerMore();
});

on("detector", ({ detector }) => ($("detector-help").hidden = detector));

$("subject-more").addEventListener("click", () => {
  $("subject-more").ariaExpanded = $("subject-well").classList.toggle("whole");
  offerMore();
});

function offerMore() {
  const well = $("subject-well");
  const whole = well.classList.contains("whole");
  const unseen = [...$("subjects").children].filter((item) => item.offsetTop + item.offsetHeight > well.clientHeight + 1).length;
  $("subject-more").hidden = !whole && !unseen;
  write("subject-more", whole ? "Show fewer" : `Show ${unseen} more`);
}

function showSpeaking(meter, subject) {
  meter.hidden = !subject.face;
  if (!subject.face) return;
  meter.ariaLabel = `${nameOf(subject)} speaking`;
  meter.ariaValueNow = 10 * Math.round(10 * subject.face.speaking); // coarse, so that it holds while it is read out
  meter.style.setProperty("--level", subject.face.speaking);
}
