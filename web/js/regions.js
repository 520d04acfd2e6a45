// The regions that the eye ignores: on the picture, and in the list under it.

import { $, attempt, make, write } from "./dom.js";
import { isOutside, place } from "./overlay.js";
import { keyedRows, removeButton } from "./rows.js";
import { edit } from "./server.js";
import { on } from "./store.js";

const without = (regions, key) => regions.filter((box) => String(box) !== key);

export const ignore = (box) => edit((config) => ({ ignore: [...without(config.ignore, String(box)), box] }));

function stopButton(key) {
  const [left, top] = key.split(",").map(Math.round);
  const remove = attempt(() => edit((config) => ({ ignore: without(config.ignore, key) })));
  return removeButton(`Stop ignoring the region at ${left}, ${top}`, remove);
}

const showOnPicture = keyedRows($("regions"), ({ key }) => {
  const element = make("div", { className: "region" }, stopButton(key));
  return [element, ({ box, view }) => place(element, box, view)];
});

const showInList = keyedRows($("region-list"), ({ key }) => {
  const [left, top, width, height] = key.split(",").map(Math.round);
  const note = make("span", { className: "note" });
  const element = make("li", {}, make("span", {}, `Ignored: ${width}×${height} at ${left}, ${top}`), note, stopButton(key));
  return [element, ({ outside }) => write(note, outside ? "outside the picture" : "")];
});

on("config view", ({ config, view }) => {
  const regions = (config?.ignore ?? []).map((box) => {
    const [left, top, width, height] = box;
    return [String(box), { box, view, outside: view && isOutside([[left, top], [left + width, top + height]], view) }];
  });
  showInList(regions);
  showOnPicture(regions.filter(([, { outside }]) => view && !outside));
});
