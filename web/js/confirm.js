// Asks before something is lost for good.

import { $, write } from "./dom.js";

/** Resolves to whether the user chose the button that says `action`. */
export function confirmed(question, consequence, action) {
  const dialog = $("confirm");
  if (dialog.open) return Promise.resolve(false);
  write("confirm-title", question);
  write("confirm-text", consequence);
  write("confirm-yes", action);
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true }));
}
