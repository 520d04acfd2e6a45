// The visits as cards, by day. Only cards near the screen have contents, so that thousands stay light.

import { $, make, write } from "../dom.js";
import { on, set, state } from "../store.js";
import { Picture } from "./pictures.js";
import { loadOlder } from "./sync.js";
import { clockTime, dayName, dayOf, duration, isOngoing, summary, today } from "./words.js";

const MARGIN_PX = 500; // how far from the screen cards are filled; more than a card is tall
const MAX_ZONES = 3; // on a card, where more would hide the face

const cards = new Map(); // by the visit's id
const days = new Map();
let filled = new Set(); // the cards near the screen
let namedOn = today();

const nearEnd = new IntersectionObserver((entries) => entries.at(-1).isIntersecting && loadOlder(), {
  rootMargin: "150% 0px",
});

const text = (className, content) => make("span", { className }, make("bdi", {}, content));

class Card {
  button = make("button", { className: "visit", ariaHasPopup: "dialog", onclick: () => set({ opened: this.visit.id }) });
  item = make("li", {}, this.button);
  #well = null;
  #picture = null;

  constructor(visit) {
    this.day = dayOf(visit);
    this.item.dataset.id = visit.id;
  }

  update(visit) {
    if (visit === this.visit) return;
    this.visit = visit;
    this.button.ariaLabel = summary(visit);
    if (this.#picture) this.#fill();
  }

  setNear(isNear) {
    if (isNear === Boolean(this.#picture)) return;
    this.#picture?.clear();
    this.#well = isNear ? make("span", { className: "picture" }) : null;
    this.#picture = isNear ? new Picture(this.#well) : null;
    if (isNear) this.#fill();
    else this.button.replaceChildren();
  }

  #fill() {
    const { visit } = this;
    const when = [make("b", {}, clockTime(visit)), text("note", duration(visit))];
    const what = [text("note", visit.source), text("note", visit.label)];
    const more = visit.zones.length - MAX_ZONES;
    const zones = more > 0 ? [...visit.zones.slice(0, MAX_ZONES - 1), `+${more + 1}`] : visit.zones;
    this.button.replaceChildren(
      this.#well,
      isOngoing(visit) ? text("pill ongoing", "still here") : "",
      make("span", { className: "zones" }, ...zones.map((zone) => text("pill", zone))),
      make("span", { className: "caption" }, make("span", {}, ...when), make("span", {}, ...what)),
    );
    this.#picture.show(visit);
  }
}

function makeDay(day) {
  const title = make("h2", {}, dayName(day));
  const items = make("ul", { role: "list" }); // Safari takes the role from a list without bullets
  return { title, items, section: make("section", {}, title, items) };
}

/** Make these the children. Those that stay are not moved, and so keep the focus. */
function arrange(parent, children) {
  const wanted = new Set(children);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const child of children) {
    if (child === next) next = next.nextElementSibling;
    else parent.insertBefore(child, next);
  }
}

/** The position of the first visit whose card reaches below this height on the screen, by binary search. */
function firstBelow(y) {
  let low = 0;
  let high = state.visits.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (cards.get(state.visits[middle].id).item.getBoundingClientRect().bottom > y) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** An IntersectionObserver would test every card on every frame. */
function fillNearScreen() {
  const visits = state.visits.slice(firstBelow(-MARGIN_PX), firstBelow(innerHeight + MARGIN_PX));
  const near = new Set(visits.map(({ id }) => cards.get(id)));
  for (const card of [...filled, ...near]) card.setNear(near.has(card));
  filled = near;
}

export const focusCard = (id) => (cards.get(id)?.button ?? $("days")).focus();

on("visits", ({ visits }) => {
  const focused = [...$("days").querySelectorAll(".visit")].indexOf(document.activeElement);
  const ids = new Set(visits.map(({ id }) => id));
  for (const id of cards.keys()) if (!ids.has(id)) cards.delete(id);
  const itemsByDay = new Map();
  for (const visit of visits) {
    if (!cards.has(visit.id)) cards.set(visit.id, new Card(visit));
    const card = cards.get(visit.id);
    card.update(visit);
    if (!itemsByDay.has(card.day)) itemsByDay.set(card.day, []);
    itemsByDay.get(card.day).push(card.item);
  }
  for (const day of days.keys()) if (!itemsByDay.has(day)) days.delete(day);
  for (const [day, items] of itemsByDay) {
    if (!days.has(day)) days.set(day, makeDay(day));
    arrange(days.get(day).items, items);
  }
  arrange($("days"), [...itemsByDay.keys()].map((day) => days.get(day).section));
  fillNearScreen();
  if (focused >= 0 && document.activeElement === document.body) focusCard((visits[focused] ?? visits.at(-1))?.id);
});

on("isComplete", ({ visits, isLoaded, isComplete, connection }) => {
  $("older").hidden = !isLoaded || isComplete || connection !== "up";
  $("no-older").hidden = !isComplete || !visits.length;
  // Observing anew reports again, in case the end is still near.
  nearEnd.disconnect();
  if (!$("older").hidden) nearEnd.observe($("end"));
  if (namedOn === today()) return;
  namedOn = today();
  for (const [day, { title }] of days) write(title, dayName(day));
});

addEventListener("scroll", fillNearScreen, { passive: true });
addEventListener("resize", fillNearScreen);
$("older").addEventListener("click", () => {
  focusCard(state.visits.at(-1)?.id);
  loadOlder();
});
