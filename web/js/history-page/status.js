// Says how the connection is, how long visits are kept, and why none is shown.

import { hasToken, link, useToken } from "../api.js";
import { $, capitalised, list, make, write } from "../dom.js";
import { on, state } from "../store.js";
import { isFiltered } from "./filters.js";
import { reload } from "./sync.js";
import { dayName, dayOf, retention } from "./words.js";

/** For each state of the connection: the pill's text, and the state whose colour it takes. */
const PILLS = {
  connecting: ["connecting", "connecting"],
  up: ["live", "running"],
  down: ["offline", "offline"],
  failed: ["failed", "failed"],
  token: ["needs a token", ""],
  "no data": ["off", ""],
};

/** A title and a text, in which backticks mark code, or nothing if the visits speak for themselves. */
function message({ connection, visits, isComplete }) {
  if (connection === "token") {
    const title = hasToken() ? "That token was refused" : "This server needs its token";
    return [title, "Paste the token that it was started with, or the one in the link that it printed."];
  }
  if (connection === "no data") {
    const advice = "To keep them, start it with a folder for its data, as in `saccade serve --data state`.";
    return ["This server keeps no visits", advice];
  }
  if (connection === "down") return ["The server is not answering", "This page catches up as soon as it is back."];
  if (connection === "failed") return ["The history cannot be read", capitalised(state.failure)];
  if (visits.length) return [];
  if (!isComplete) return ["Loading…"];
  if (isFiltered()) return ["No visits match", "Choose another day or other filters, or clear them."];
  return ["No visits yet", "When someone comes into view, their picture appears here."];
}

on("connection isComplete", ({ connection, visits, filters, isLoaded }) => {
  const [pill, tone] = PILLS[connection];
  write("state", pill);
  $("state").dataset.state = tone;
  if (isLoaded) $("controls").hidden = false;
  if (connection === "token" || connection === "no data") $("controls").hidden = true;

  const [title = "", text = ""] = message(state);
  $("message").hidden = !title;
  $("message").classList.toggle("floating", visits.length > 0);
  write("message-title", title);
  list($("message-text"), text.split("`"), (part, at) => (at % 2 ? make("code", {}, part) : part));
  const hasAsked = !$("token-form").hidden;
  $("token-form").hidden = connection !== "token";
  if (connection === "token" && !hasAsked) $("token").focus();

  const isDayEmpty = filters.day && visits.length && dayOf(visits[0]) !== filters.day;
  write("empty-day", isDayEmpty ? `${dayName(filters.day)}: no visits. Earlier ones follow.` : "");
});

on("limits filters", ({ limits, filters: { source } }) => {
  write("retention", retention(limits.filter(({ name }) => source === null || name === source)));
});

// The live view has its own copy of the token, which the link brings. It may show only a running source.
on("limits filters", ({ limits, filters: { source }, connection }) => {
  const query = { source: limits.some(({ name }) => name === source) ? source : null };
  $("live-link").href = connection === "token" ? "./" : link("./", query);
});

on("storageWarning", ({ storageWarning }) => write("storage-warning", capitalised(storageWarning ?? "")));
on("choices", ({ choices }) => ($("delete-all").disabled = !choices.sources?.length));

$("token-form").addEventListener("submit", (event) => {
  event.preventDefault();
  useToken($("token").value.trim());
  $("token").value = "";
  reload();
});
