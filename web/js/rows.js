// Lists in which a row belongs to one thing for as long as that lasts, whatever happens to the others.

import { bind, fill } from "./bind.js";
import { make, notify } from "./dom.js";

const DOUBLE_CLICK_MS = 500;
const DOUBLE_CLICK_CSS_PX = 16;
export const MAX_NAME_LENGTH = 100;

/**
 * Returns a function that takes the items, as pairs of a key and a value. For each new key, `build(row)` gives
 * an element and a function that shows a value in it. `row.key` is the key, which a rename may change.
 * Rows that stay are never moved, as that would take the focus from them.
 * The function's `rename(from, to)` keeps the row of a thing that was renamed in another list.
 */
export function keyedRows(list, build) {
  let rows = [];
  list.addEventListener("click", noteClick);

  function add(key) {
    const row = { key };
    [row.element, row.show] = build(row);
    return row;
  }

  function rename(from, to) {
    for (const row of rows) if (row.key === from) row.key = to;
  }

  function show(items) {
    const values = new Map(items);
    const keys = [...values.keys()];
    // A renamed row goes by its old key until the items have the new one.
    const renamed = rows.filter((row) => !values.has(row.key)).map((row) => [row.shownAs, row]);
    const kept = new Map([...renamed, ...rows.map((row) => [row.key, row])]);
    const next = keys.map((key) => kept.get(key) ?? add(key));
    for (const row of rows) if (!next.includes(row)) remove(row);
    rows = next;
    rows.forEach((row, at) => {
      if (!row.element.isConnected) list.insertBefore(row.element, list.children[at] ?? null);
      row.shownAs = keys[at];
      row.show(values.get(keys[at]));
    });
  }

  return Object.assign(show, { rename });
}

/** The focus goes to the row's card. If a name was being typed, the rest of it must not act as shortcuts. */
function remove({ element, key }) {
  if (element.contains(document.activeElement)) {
    const typing = document.activeElement.matches("input");
    const card = element.closest(".card");
    element.addEventListener("change", (event) => event.stopPropagation(), { capture: true });
    card.tabIndex = -1;
    card.focus({ preventScroll: true });
    card.classList.toggle("typing", typing);
    card.addEventListener("blur", () => card.classList.remove("typing"), { once: true });
    if (typing) notify(`“${key}” is gone: it was removed or renamed elsewhere`);
  }
  element.remove();
}

/** A field for a row whose key is a name. `rename(name)` must set `row.key` once the server has agreed. */
export function nameField(row, rename) {
  const field = make("input", { type: "text", maxLength: MAX_NAME_LENGTH, ariaLabel: "Name", spellcheck: false });
  const draw = bind(field, () => fill(field, row.key), () => field.value.trim() && rename(field.value.trim()));
  return [field, draw];
}

export const removeButton = (title, onclick) => make("button", { className: "quiet remove", title, ariaLabel: title, onclick }, "×");

// A row's button may make the row go, and then the second half of a double click lands on whatever is there.
let lastClick = null;

function noteClick(event) {
  if (event.detail && event.target.closest("button")) lastClick = event;
}

function dropSecondClick(event) {
  if (!lastClick) return;
  const near = Math.hypot(event.clientX - lastClick.clientX, event.clientY - lastClick.clientY) < DOUBLE_CLICK_CSS_PX;
  const soon = event.detail > 1 || event.timeStamp - lastClick.timeStamp < DOUBLE_CLICK_MS;
  if (!near && event.isTrusted) lastClick = null; // a click elsewhere has come between
  if (!near || !soon || event.target.closest("dialog")) return;
  event.preventDefault();
  event.stopPropagation();
}

for (const type of ["pointerdown", "click"]) addEventListener(type, dropSecondClick, { capture: true });
