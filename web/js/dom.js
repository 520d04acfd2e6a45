// DOM helpers. Strings are always inserted as text, never as markup.

export const $ = (id) => document.getElementById(id);

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** Set text only if it has changed, so that a screen reader does not repeat it and a selection survives. */
export function write(where, text) {
  const element = typeof where === "string" ? $(where) : where;
  if (element.textContent !== text) element.textContent = text;
}

const shown = new WeakMap();

/** Rebuild an element's children only if `items` differ from last time, so that focus is kept. */
export function list(element, items, build) {
  const key = JSON.stringify(items);
  if (shown.get(element) === key) return;
  shown.set(element, key);
  element.replaceChildren(...items.map(build));
}

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

const NOTICE_MS = 8000;
let noticeTimer;

/** Show a message for a while. */
export function notify(message) {
  $("notice").textContent = capitalised(message);
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => write("notice", ""), NOTICE_MS);
}

/** Wrap an event handler so that its errors are shown to the user. */
export function attempt(action) {
  return async (...given) => {
    try {
      await action(...given);
    } catch (error) {
      notify(error.message || String(error));
    }
  };
}

export function download(blob, name) {
  const href = URL.createObjectURL(blob);
  make("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
