// What the parts of the page share, and how they hear of a change.

export const state = {
  link: "connecting", // to the server: connecting, up, down, or token when it wants one
  sources: [],
  source: new URLSearchParams(location.search).get("source"),
  config: null,
  templates: null,
  view: null, // the frame on show, with all that belongs to it
  paused: false,
  tool: "look",
  layers: new Set(),
};

const listeners = [];

/** Call `listener` whenever one of these space-separated parts of the state is set. */
export function on(keys, listener) {
  listeners.push([keys.split(" "), listener]);
}

export function set(changes) {
  Object.assign(state, changes);
  for (const [keys, listener] of listeners) {
    if (keys.some((key) => key in changes)) listener(state);
  }
}

/** Call `draw` with each frame, and again with the same one when one of `keys` is set. */
export function onView(draw, keys = "") {
  on(`view ${keys}`, ({ view }) => view && draw(view));
}
