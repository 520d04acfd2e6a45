// The zones in the list under the picture, each with its name, who is in it, and a button that deletes it.

import { $, attempt, make, write } from "../dom.js";
import { isOutside } from "../overlay.js";
import { joined } from "../people.js";
import { keyedRows, nameField, removeButton } from "../rows.js";
import { on } from "../store.js";
import { deleteZone, renameZone } from "./edits.js";
import { allToPicture } from "./scene.js";

const showZones = keyedRows($("zone-list"), (row) => {
  const [field, drawName] = nameField(row, (name) => renameZone(row, name));
  const note = make("span", { className: "note" });
  const element = make("li", {}, field, note, removeButton("Delete the zone", attempt(() => deleteZone(row))));
  return [element, (text) => {
    drawName();
    write(note, text);
  }];
});

on("config view", ({ config, view }) => {
  const subjects = joined(view?.gaze.subjects);
  const zones = Object.entries(config?.zones ?? {});
  showZones(zones.map(([name, corners]) => {
    const count = subjects.filter((subject) => subject.zones?.includes(name)).length;
    return [name, view && isOutside(allToPicture(corners, view), view) ? "outside the picture" : count ? `${count} in it` : ""];
  }));
  const count = zones.length + (config?.ignore.length ?? 0);
  write("place-count", count ? ` (${count})` : "");
  $("no-places").hidden = count > 0;
});

on("tool", ({ tool }) => ($("places").open ||= tool === "zone" || tool === "ignore"));
