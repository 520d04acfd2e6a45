// Starts the viewer. Each module wires its own part of the page as it loads.

import "./busy.js";
import "./feed.js";
import "./folds.js"; // before the panels, which can measure themselves only once they are open
import "./head/presets.js";
import "./head/steering.js";
import "./panels/cortex.js";
import "./panels/framing.js";
import "./panels/head.js";
import "./panels/maps.js";
import "./panels/patterns.js";
import "./panels/race.js";
import "./panels/settings.js";
import "./panels/changes.js"; // after the settings, whose controls it marks
import "./panels/subjects.js";
import "./panels/timeline.js";
import "./sources.js";
import "./stage.js";
import "./tools.js";
import "./webcam.js";
import "./zones/list.js";
import "./zones/outlines.js";

import { link, setAddress } from "./api.js";
import { $, write } from "./dom.js";
import { refresh } from "./server.js";
import { on, set, state } from "./store.js";

const SHORTCUTS = {
  1: () => set({ tool: "look" }),
  2: () => set({ tool: "lock" }),
  3: () => set({ tool: "ignore" }),
  4: () => set({ tool: "zone" }),
  5: () => state.ptz && set({ tool: "aim" }),
  p: () => $("pause").click(),
  r: () => $("lock-release").click(),
};

addEventListener("keydown", (event) => {
  if (event.key === "Escape") event.target.classList.remove("typing");
  const typing = event.target.matches("select, [type=text], [type=password], .typing") || $("confirm").open;
  if (typing || event.repeat || event.altKey || event.ctrlKey || event.metaKey) return;
  SHORTCUTS[event.key?.toLowerCase()]?.();
});

$("pause").addEventListener("click", () => set({ paused: !state.paused }));
on("paused", ({ paused }) => {
  write("pause", paused ? "Resume" : "Pause");
  $("paused").hidden = !paused;
});

const layers = () => new Set([...$("layers").querySelectorAll(":checked")].map(({ value }) => value));
$("layers").addEventListener("change", () => set({ layers: layers() }));

// Clear what the previous source drew, since the next may have no picture yet.
on("view", ({ view }) => {
  if (view) return;
  for (const canvas of document.querySelectorAll("canvas:not(#picture, #travel)")) canvas.getContext("2d").reset();
  for (const id of ["label", "direction"]) write(id, "");
});

// Until the shown source's settings are in, the panels hold another's.
on("config", ({ config }) => ($("panels").inert = !config));

on("link", () => ($("history-link").href = link("history", {})));

// Redraw explicitly: no new frame will do so while the picture is paused or stalled.
addEventListener("resize", () => set({ view: state.view }));

setAddress("token", null);
set({ tool: "look", layers: layers() });
refresh();
