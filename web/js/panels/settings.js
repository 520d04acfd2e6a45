// The settings, built from the server's schema, and saving them as a config file.

import { request } from "../api.js";
import { control } from "../controls.js";
import { $, attempt, download } from "../dom.js";
import { tune } from "../server.js";
import { on, state } from "../store.js";

const FILE_VERSION = 1;
const OWN_CONTROL = ["cortex", "framing", "ignore"];

const shows = new Map();
let built = null;

on("config", async () => {
  // If the schema does not arrive, the next poll asks again.
  await (built ??= request("GET", "api/config.schema.json").then(build, () => (built = null)));
  for (const [key, show] of shows) show(state.config[key]);
});

function build({ properties }) {
  for (const [key, schema] of Object.entries(properties)) {
    const made = !OWN_CONTROL.includes(key) && control(key, schema, attempt((value) => tune({ [key]: value })));
    if (!made) continue;
    const home = document.querySelector(`[data-setting="${key}"]`);
    (home ?? $(key.startsWith("ptz_") ? "head-settings" : schema.main ? "main-settings" : "more-settings")).append(made[0]);
    shows.set(key, made[1]);
  }
}

$("settings-save").addEventListener("click", attempt(async () => {
  const settings = { version: FILE_VERSION, ...(await request("GET", "api/config")) };
  // These values are written the same in JSON and TOML. TOML has no null, so null settings are left out.
  const given = Object.entries(settings).filter(([, value]) => value !== null);
  const lines = given.map(([key, value]) => `${key} = ${typeof value === "bigint" ? value : JSON.stringify(value)}\n`);
  download(new Blob(lines, { type: "application/toml" }), "saccade.toml");
}));
