// The recent events of the displayed source. They come on their own socket, so none is lost with a skipped picture.

export const SPAN_S = 20;

const KEPT_S = SPAN_S + 5; // the picture may be a little behind the events
const listeners = [];
let kept;

export function forget() {
  kept = { gaze: [], fixation: [], lock: [], recognition: [] };
  for (const listener of listeners) listener({ type: "forget" });
}

forget();

/** `listener` gets each event, and one of type "forget" when the history is cleared. */
export function onEvent(listener) {
  listeners.push(listener);
}

let size;

export function remember(event) {
  if (event.type === "hello") {
    if (size !== `${event.width}x${event.height}`) forget();
    size = `${event.width}x${event.height}`;
  }
  const last = kept[event.type]?.at(-1);
  if (last && last.seq === event.seq && last.t === event.t) return; // a new subscription opens with the last fixation
  if (event.t < last?.t) forget(); // the source was started afresh
  const events = kept[event.type];
  if (events) {
    events.push(event);
    // Keep one event from before the span, because a fixation lasts until the next one.
    while (events[1]?.t < event.t - KEPT_S) events.shift();
  }
  for (const listener of listeners) listener(event);
}

/** The events of each type up to time `t`, oldest first. */
export function past(t) {
  return Object.fromEntries(Object.entries(kept).map(([type, all]) => [type, all.filter((e) => e.t <= t)]));
}
