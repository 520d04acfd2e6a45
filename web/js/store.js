// What the parts of the page share, and how they hear of a change.

export const state = {
  link: "connecting", // to the server: connecting, up, down, or token when it wants one
  sources: [],
  source: new URLSearchParams(location.search).get("source"),
  config: null,
  templates: null,
  detector: false,
  ptz: null, // the status of the source's head, if it has one
  compiling: null, // the stage, and the fraction of it that is done
  waiting: 0, // commands that are slow to be answered
  preview: null, // a bare frame, from before the eye is ready
  view: null, // the frame on show, with all that belongs to it
  paused: false,
  pressed: false, // the picture holds still under a pointer that may be choosing a target
  hovered: null, // the id of the subject that a click would lock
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
