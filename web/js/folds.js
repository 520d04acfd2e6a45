// Folds away the panels that are not in use. One that the user has opened or folded stays that way.

import { $, make } from "./dom.js";
import { load, store } from "./storage.js";
import { on, set, state } from "./store.js";

/** Whether each panel's thing is in use, by the panel's `data-fold`. */
const IN_USE = {
  timeline: () => true,
  head: () => true,
  why: () => true,
  heat: () => true,
  subjects: ({ view, detector }) => detector || view?.gaze.subjects?.length > 0,
  locks: ({ locks, tool }) => locks.length > 0 || tool === "lock",
  framing: ({ config }) => config && config.framing !== "off",
  cortex: ({ config }) => config?.cortex,
  patterns: ({ templates }) => templates,
  settings: () => false,
  changes: ({ changes }) => Object.keys(changes?.changes ?? {}).length > 0,
};

const panels = new Map([...document.querySelectorAll("[data-fold]")].map((card) => [card.dataset.fold, foldable(card)]));
let shownSource = state.source;

function foldable(card) {
  const key = `saccade fold ${card.dataset.fold}`;
  const title = card.querySelector("h2");
  const button = make("button", { className: "fold" }, ...title.childNodes);
  let chosen = load(key); // true for open, false for folded, or null to go by its use
  let used = false;

  const isOpen = () => chosen ?? used;

  function draw() {
    button.ariaExpanded = isOpen();
    card.classList.toggle("folded", !isOpen());
  }

  function choose(open) {
    chosen = open;
    store(key, open);
    draw();
    set({ view: state.view }); // a paused picture sends no frame that would fill the panel
  }

  function use(now) {
    if (now === used) return;
    used = now;
    draw();
  }

  // A look inside that ends as it began is no choice, so the panel still opens when it comes into use.
  const toggle = () => choose(isOpen() === used ? !used : null);

  title.append(button);
  button.addEventListener("click", toggle);
  // Whoever switches a thing on wants to see it, even if they once folded it.
  card.querySelector(".heading [role=switch]")?.addEventListener("change", ({ target }) => target.checked && chosen === false && choose(null));
  draw();
  return { use, open: () => isOpen() || toggle() };
}

// A panel stays open when its use ends, or else the page would jump each time a face came and went.
on("view config tool", () => {
  for (const [name, panel] of panels) {
    if (IN_USE[name](state)) panel.use(true);
    else if (state.source !== shownSource) panel.use(false);
  }
  shownSource = state.source;
});

$("unkept").addEventListener("click", () => panels.get("changes").open());
