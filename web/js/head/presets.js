// The head's presets, of which home is one: going to one, saving the present view, and deleting.

import { confirmed } from "../confirm.js";
import { $, attempt, make, notify } from "../dom.js";
import { keyedRows, removeButton } from "../rows.js";
import { command } from "../server.js";
import { on, set, state } from "../store.js";

const HOME = "home";

const pathOf = (name) => `api/ptz/presets/${encodeURIComponent(name)}`;

const goTo = attempt((name) => {
  set({ paused: false });
  return command("POST", "api/ptz/goto", { body: { name } });
});

function mayReplace(name) {
  if (name === HOME) return confirmed("Make this view home?", "The head then rests here, and its limits count from here.", "Make this home");
  return confirmed(`Replace the preset “${name}”?`, "It gets the present view, and its old one is lost.", "Replace");
}

/** Resolves to whether the view was saved. */
async function save(name, button) {
  const { source, ptz } = state;
  // A browser takes these for steps in the path, however they are encoded.
  if (name === "." || name === "..") throw new Error(`a preset cannot be named “${name}”; choose another name`);
  // As on the server, letter case does not make a name new.
  const replaced = ptz.presets.find((other) => other.toLowerCase() === name.toLowerCase() && !ptz.camera_presets.includes(other));
  if (replaced && !(await mayReplace(replaced))) return false;
  button.classList.add("sending");
  await command("PUT", pathOf(name), { source }).finally(() => button.classList.remove("sending"));
  if (replaced) notify(`this view is now “${replaced}”`);
  return true;
}

const remove = attempt(async (name) => {
  const { source } = state;
  if (await confirmed(`Delete the preset “${name}”?`, "Its view is lost.", "Delete")) await command("DELETE", pathOf(name), { source });
});

const showPresets = keyedRows($("presets"), ({ key: name }) => {
  const go = make("button", { ariaLabel: `Go to ${name}`, onclick: () => goTo(name) }, name);
  const cross = removeButton(`Delete the preset ${name}`, () => remove(name));
  return [make("li", {}, go, cross), ({ preset, camera_presets: inCamera }) => {
    go.ariaCurrent = name === preset;
    go.title = inCamera.includes(name) ? `${name}, stored in the camera` : name;
    cross.hidden = inCamera.includes(name);
  }];
});

on("ptz", ({ ptz }) => {
  showPresets((ptz?.presets ?? []).filter((name) => name !== HOME).map((name) => [name, ptz]));
  $("head-home").ariaCurrent = ptz?.preset === HOME;
});

$("head-home").addEventListener("click", () => goTo(HOME));
$("make-home").addEventListener("click", attempt(() => save(HOME, $("make-home"))));

$("preset-form").addEventListener("submit", attempt(async (event) => {
  event.preventDefault();
  const field = $("preset-name");
  const name = field.value.trim();
  if (!name) throw new Error("type a name for this view, and then save it");
  if ($("preset-save").classList.contains("sending")) return;
  if ((await save(name, $("preset-save"))) && field.value.trim() === name) field.value = "";
}));
