// The larger view of one visit.

import { $, download, notify, write } from "../dom.js";
import { on, set, state } from "../store.js";
import { askToDelete } from "./deleting.js";
import { focusCard } from "./grid.js";
import { Picture } from "./pictures.js";
import { loadOlder } from "./sync.js";
import { dayAndTime, fileName, fullDuration } from "./words.js";

const SWIPE_PX = 50;
const READ_AHEAD = 10; // older visits are read when this few are left
const KEYS = { ArrowLeft: "previous", ArrowRight: "next", Delete: "delete" };

const dialog = $("detail");
const picture = new Picture($("detail-picture"), () => ($("download").ariaDisabled = !picture.blob));
let position = 0; // of the opened visit in the list
let swipeStart = null;

on("opened visits", ({ opened, visits }) => {
  if (opened === null) return;
  const found = visits.findIndex(({ id }) => id === opened);
  if (found < 0) return leaveDeleted();
  position = found;
  const visit = visits[position];
  write("detail-title", dayAndTime(visit));
  write("detail-duration", fullDuration(visit));
  write("detail-source", visit.source);
  write("detail-label", visit.label);
  write("detail-zones", visit.zones.join(", ") || "none");
  // A button that is `disabled` would lose the focus.
  $("previous").ariaDisabled = position === 0;
  $("next").ariaDisabled = position === visits.length - 1;
  picture.show(visit);
  if (!dialog.open) dialog.showModal();
  if (visits.length - position < READ_AHEAD && !state.isComplete) loadOlder();
});

/** After the user's own deletion, go on to the next visit. Otherwise close, so that none is mistaken for it. */
function leaveDeleted() {
  const next = state.visits[position] ?? state.visits.at(-1);
  if ($("confirm").open && next) return set({ opened: next.id });
  if (!$("confirm").open && state.connection === "up") notify("that visit has been deleted");
  dialog.close();
  forget(next?.id);
}

function forget(focusedId) {
  picture.clear();
  for (const element of dialog.querySelectorAll("h2, dd")) write(element, "");
  set({ opened: null });
  focusCard(focusedId);
}

function step(by) {
  const visit = state.visits[position + by];
  if (visit) set({ opened: visit.id });
}

dialog.addEventListener("close", () => state.opened === null || dialog.open || forget(state.opened));
$("detail-close").addEventListener("click", () => dialog.close());
$("previous").addEventListener("click", () => step(-1));
$("next").addEventListener("click", () => step(1));
$("download").addEventListener("click", () => picture.blob && download(picture.blob, fileName(picture.visit)));
$("delete").addEventListener("click", () => askToDelete(picture.visit));

dialog.addEventListener("keydown", (event) => {
  if (!KEYS[event.key] || event.altKey || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  $(KEYS[event.key]).click();
});

// The backdrop counts as the dialog. The second half of a double click on a card must not close it.
dialog.addEventListener("click", ({ target, detail, clientX, clientY }) => {
  const { left, right, top, bottom } = dialog.getBoundingClientRect();
  const isOutside = clientX < left || clientX > right || clientY < top || clientY > bottom;
  if (target === dialog && isOutside && detail === 1) dialog.close();
});

$("detail-picture").addEventListener("pointerdown", (event) => {
  swipeStart = event.pointerType === "touch" && event.isPrimary ? event : null;
});
$("detail-picture").addEventListener("pointerup", ({ clientX, clientY }) => {
  if (!swipeStart) return;
  const across = clientX - swipeStart.clientX;
  if (Math.abs(across) > Math.max(SWIPE_PX, Math.abs(clientY - swipeStart.clientY))) step(-Math.sign(across));
});
