// Ties a control to what the server holds.

import { attempt } from "./dom.js";
import { state } from "./store.js";

/**
 * `show(state)` draws the inputs in `element`, and `send(input)` asks the server for what the user entered.
 * They show the user's value only while it is edited or on its way. Then, or on Escape, they are drawn again,
 * so a value that was refused or lost does not stay. Returns the function to call when the state changes.
 */
export function bind(element, show, send) {
  let edited = null;
  let sending = 0;

  function draw() {
    if (!edited && !sending && state.config) show(state);
  }

  function discard({ target }) {
    if (target !== edited) return;
    edited = null;
    draw();
  }

  element.addEventListener("input", ({ target }) => (edited = target));
  element.addEventListener("focusout", discard);
  element.addEventListener("keydown", (event) => event.key === "Escape" && discard(event));
  element.addEventListener("change", async ({ target }) => {
    if (target !== edited) return;
    edited = null;
    sending++;
    element.classList.add("sending");
    await attempt(send)(target);
    sending--;
    element.classList.toggle("sending", sending > 0);
    draw();
  });
  return draw;
}

/** For a `show`: set a field's text only if it differs, so that the caret and a selection stay. */
export function fill(field, text) {
  if (field.value !== text) field.value = text;
}
