// The page's shared state, and subscriptions to its changes.

/** What the server holds for the shown source, while that is not known. */
export const NO_SOURCE = {
  config: null,
  changes: null, // how it differs from the start
  locks: [],
  templates: null,
  detector: false,
  ptz: null, // the status of the source's pan-tilt head, if it has one
  compiling: null, // the stage, and the fraction of it that is done
};

export const state = {
  link: "connecting", // to the server: connecting, up, down, or token when the server requires a token
  sources: [],
  source: new URLSearchParams(location.search).get("source") || null,
  schema: null, // of the settings
  ...NO_SOURCE,
  turnedAway: null, // why the server sends this page no pictures
  waiting: 0, // the number of commands whose answer is overdue
  preview: null, // a frame without overlays, shown until the eye is ready
  view: null, // the displayed frame, with its gaze, maps and events
  paused: false,
  pressed: false, // freezes the picture while the pointer is down, so that a target can be chosen
  hovered: null, // the id of the subject that a click would lock
  tool: "look",
  corners: [], // of the zone that is being drawn, in the zones' coordinates
  renamedZone: null, // the old and the new name of the zone that this page last renamed
  layers: new Set(),
};

/** The shown source's entry in the server's list, unless the source or the server is not there. */
export const currentSource = () => (state.link === "up" ? state.sources.find(({ name }) => name === state.source) : undefined);

let shown = { run: null, serial: 0 };

/**
 * Pictures and polls both report the head and the compiler, and either may overtake the other.
 * Gives the newer of this report and the one on show.
 */
export function newerStatus({ run, serial, compiling, ptz }) {
  if (run === shown.run && serial < shown.serial) return { compiling: state.compiling, ptz: state.ptz };
  shown = { run, serial };
  return { compiling, ptz };
}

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
