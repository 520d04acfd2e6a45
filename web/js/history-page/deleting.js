// Deleting one visit or all, after asking.

import { $, capitalised, notify, write } from "../dom.js";
import { on } from "../store.js";
import { deleteAll, deleteVisit } from "./sync.js";
import { dayAndTime, isOngoing } from "./words.js";

let pending = null; // what the dialog asks about

function ask(question) {
  pending = question;
  write("confirm-title", question.title);
  write("confirm-text", `${question.text} This cannot be undone.`);
  write("confirm-error", "");
  showProgress();
  $("confirm").showModal();
}

function showProgress() {
  write("confirm-delete", pending.isUnderWay ? "Deleting…" : pending.button);
  write("confirm-cancel", pending.isUnderWay ? "Close" : "Cancel");
  $("confirm-delete").ariaDisabled = Boolean(pending.isUnderWay);
}

export function askToDelete(visit) {
  const rest = isOngoing(visit) ? " The rest of it will not be stored." : "";
  ask({
    title: "Delete this visit?",
    text: `${dayAndTime(visit)}: ${visit.label} at ${visit.source}. Its picture is deleted too.${rest}`,
    button: "Delete",
    action: () => deleteVisit(visit.id),
  });
}

$("delete-all").addEventListener("click", () =>
  ask({
    title: "Delete all visits?",
    text: "This deletes every visit and picture of all sources and all days, whatever the filters show.",
    button: "Delete all",
    action: deleteAll,
  }),
);

$("confirm-delete").addEventListener("click", async () => {
  const question = pending;
  if (question.isUnderWay) return;
  question.isUnderWay = true;
  showProgress();
  const error = await question.action().then(() => null, (failure) => failure);
  question.isUnderWay = false;
  if (question !== pending || !$("confirm").open) return error && notify(error.message);
  if (!error) return $("confirm").close();
  write("confirm-error", capitalised(error.message));
  showProgress();
});

$("confirm-cancel").addEventListener("click", () => $("confirm").close());
on("connection", ({ connection }) => connection === "token" && $("confirm").close());
