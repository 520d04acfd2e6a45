// What differs from the start: marks on the controls, a list, resetting, and whether changes are kept.

import { request } from "../api.js";
import { confirmed } from "../confirm.js";
import { $, attempt, capitalised, download, make, write } from "../dom.js";
import { switchProfile } from "../profiles.js";
import { visitsLost } from "../retention.js";
import { keyedRows } from "../rows.js";
import { change, command } from "../server.js";
import { on, state } from "../store.js";
import { asText, counted, titleOf } from "../values.js";

const HANDMADE = ["ignore", "zones", "locks"]; // these cannot be had back by typing a value

let dismissed = null; // the notice that the user has read

const reset = attempt(async (name) => {
  const { source, changes: { changes } } = state;
  if (!changes[name]) return;
  const { start } = changes[name];
  if (name === "profile") return switchProfile(start);
  const loss = HANDMADE.includes(name) ? `Those made or changed since the start are lost. The start gave: ${asText(name, start)}.` : visitsLost(name, start);
  if (loss && !(await confirmed(`Reset the ${titleOf(name).toLowerCase()} of “${source}”?`, loss, "Reset"))) return;
  await command("DELETE", "api/changes", { source, query: { name } });
});

$("reset-all").addEventListener("click", attempt(async () => {
  const { source, changes: { changes } } = state;
  const losses = new Set(Object.entries(changes).map(([name, { start }]) => visitsLost(name, start)));
  const loss = ["Its settings go back to those of the start. Regions, zones and locks made since then are lost.", ...losses].join(" ");
  if (await confirmed(`Reset all of “${source}”?`, loss, "Reset all")) await command("DELETE", "api/changes", { source });
}));

// It waits its turn, so that the file has a value whose typing this very click has ended.
$("settings-save").addEventListener("click", attempt(() =>
  change(async () => download(await request("GET", "api/config.toml", { source: null }), "saccade.toml"))));

document.addEventListener("click", ({ target }) => target.dataset?.reset && reset(target.dataset.reset));

$("data-notice-close").addEventListener("click", () => {
  dismissed = state.changes?.notice;
  $("data-notice").hidden = true;
});

const showRows = keyedRows($("changes"), ({ key }) => {
  const values = make("span", { className: "note" });
  const button = make("button", { className: "quiet", ariaLabel: `Reset ${titleOf(key)}`, onclick: () => reset(key) }, "Reset");
  const element = make("li", {}, make("span", {}, `${titleOf(key)} `), values, button);
  return [element, ({ start, now }) => {
    const [before, after] = [start, now].map((value) => asText(key, value));
    write(values, `${before} at the start, now ${after === before ? "changed" : after}`);
  }];
});

on("changes", ({ changes: report }) => {
  const { changes = {}, kept, problem, notice } = report ?? {};
  const count = Object.keys(changes).length;
  showRows(Object.entries(changes));
  $("reset-all").disabled = !count;
  $("no-changes").hidden = count > 0;
  for (const element of document.querySelectorAll("[data-if-kept]")) element.hidden = element.dataset.ifKept !== String(kept);
  $("unkept").hidden = !count || (kept && !problem);
  write("unkept", `${counted(count, "change")} not kept`);

  for (const heading of document.querySelectorAll("[data-marks]")) {
    const names = heading.dataset.marks.split(" ").filter((name) => name in changes);
    heading.classList.toggle("differs", names.length > 0);
    heading.title = names.map((name) => `${titleOf(name)} at the start: ${asText(name, changes[name].start)}`).join("\n");
  }
  for (const button of document.querySelectorAll("[data-reset]")) {
    const name = button.dataset.reset;
    button.hidden = !(name in changes);
    button.previousSibling.classList.toggle("differs", name in changes);
    if (button.hidden) continue;
    const start = asText(name, changes[name].start);
    write(button, `↺ ${start}`);
    button.title = button.ariaLabel = `Reset ${titleOf(name)} to ${start}, as at the start`;
  }

  if (!report) return; // the data folder is the server's, so its news stays while another source loads
  $("data-problem").hidden = !problem;
  write("data-problem", problem ? `Changes and visits are not being stored: ${problem}` : "");
  $("data-notice").hidden = !notice || notice === dismissed;
  write("data-notice-text", capitalised(notice ?? ""));
});
