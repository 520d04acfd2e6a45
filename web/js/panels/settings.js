// The settings, built from the server's schema.

import { control } from "../controls.js";
import { $ } from "../dom.js";
import { switchProfile } from "../profiles.js";
import { keepVisits, RETENTION } from "../retention.js";
import { edit, tune } from "../server.js";
import { on } from "../store.js";

const OWN_CONTROL = ["cortex", "framing", "ignore", "zones"];

let draws = null;

on("config", ({ schema }) => {
  if (schema) draws ??= build(schema);
  for (const draw of draws ?? []) draw();
});

function send(key, value) {
  if (key === "profile") return switchProfile(value);
  if (key in RETENTION) return keepVisits(key, value);
  if (typeof value === "function") return edit((config) => ({ [key]: value(config[key]) }));
  return tune({ [key]: value });
}

function build({ properties }) {
  return Object.entries(properties).flatMap(([key, schema]) => {
    const made = !OWN_CONTROL.includes(key) && control(key, schema, (value) => send(key, value), { slider: !(key in RETENTION) });
    if (!made) return [];
    const [element, draw] = made;
    const home = document.querySelector(`[data-setting="${key}"]`);
    (home ?? $(key.startsWith("ptz_") ? "head-settings" : schema.main ? "main-settings" : "more-settings")).append(element);
    return [draw];
  });
}
