// The changes that can be made to zones. Each is made to the zones that the server has at that moment.

import { notify } from "../dom.js";
import { edit } from "../server.js";
import { set } from "../store.js";

/**
 * `changeOf` gets a Map, in which any name is safe, and returns the new pairs of a name and its corners.
 * `namesAfter` gives what a name in `ptz_zones` becomes, as a list, so that both settings change together.
 */
function editZones(changeOf, { namesAfter = (name) => [name], done } = {}) {
  return edit(({ zones, ptz_zones: chosen }) => ({
    zones: Object.fromEntries(changeOf(new Map(Object.entries(zones)))),
    ptz_zones: chosen.flatMap(namesAfter),
  }), done);
}

function checkFree(zones, name) {
  if (zones.has(name)) throw new Error(`another zone is named “${name}”; choose a name of its own`);
}

function cornersOf(zones, name) {
  if (!zones.has(name)) throw new Error(`the zone “${name}” is gone: it was removed or renamed elsewhere`);
  return zones.get(name);
}

export function unusedName(names) {
  let number = 1;
  while (names.includes(`zone ${number}`)) number++;
  return `zone ${number}`;
}

/** With an empty name, the zone is numbered. */
export const addZone = (name, corners) => editZones((zones) => {
  checkFree(zones, name);
  return zones.set(name || unusedName([...zones.keys()]), corners);
});

// These take the zone's row, whose name may be changed by an edit that is still ahead of them in the queue.

export const renameZone = (row, name) => editZones((zones) => {
  cornersOf(zones, row.key);
  if (name !== row.key) checkFree(zones, name);
  return [...zones].map(([other, corners]) => [other === row.key ? name : other, corners]);
}, {
  namesAfter: (other) => [other === row.key ? name : other],
  done() {
    // The row is gone if another source is shown by now.
    if (row.element.isConnected) set({ renamedZone: [row.key, name] });
    row.key = name;
  },
});

export const deleteZone = (row) => editZones((zones) => [...zones].filter(([name]) => name !== row.key), {
  namesAfter: (other) => (other === row.key ? [] : [other]),
  done({ ptz_zones: before }) {
    if (before.length === 1 && before[0] === row.key) notify(`following started only in “${row.key}”, and may now start anywhere`);
  },
});

export const moveCorner = (row, index, from, to) => editZones((zones) => {
  const corners = cornersOf(zones, row.key);
  if (String(corners[index]) !== String(from)) throw new Error(`that corner of “${row.key}” was moved elsewhere meanwhile; try again`);
  return zones.set(row.key, corners.with(index, to));
});
