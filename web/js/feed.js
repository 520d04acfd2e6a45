// The two sockets of the displayed source: its events, and its pictures.

import { openSocket, watchEvents } from "./api.js";
import { $, clamp, notify } from "./dom.js";
import { forget, past, remember } from "./history.js";
import { refresh } from "./server.js";
import { currentSource, newerStatus, on, set, state } from "./store.js";

const MAX_WIDTH = 1920;
const TRY_AGAIN_LATER = 1013; // the close code of a server that has too many clients
const SLACK = 2; // a source this many times as wide as the stage is still taken whole, and needs no scaling

let watched = null;
let asked = ""; // the query of the picture socket
let pictures = null;
let events = null;
let held = []; // sockets owed an acknowledgement, without which the server sends no more pictures
let stageWidth = 0;
let showing = Promise.resolve();

on("link source sources", ({ link, source, view, preview }) => {
  const current = currentSource();
  // The last picture stays through an outage, but not for a source that is gone or a page that is refused.
  const seen = view ?? preview;
  if (seen && (seen.source !== source || (!current && link !== "down"))) clear();
  if ((current?.name ?? null) !== watched) watch(current?.name ?? null);
  const query = current && pictureQuery(source, current);
  if (!query || JSON.stringify(query) === asked) return;
  asked = JSON.stringify(query);
  pictures?.close();
  pictures = openSocket("ws/view", { ...query, explain: true }, {
    onMessage: (data, socket) => (showing = showing.then(() => show(data, socket))),
    onClose: ({ code, reason }) => set({ turnedAway: code === TRY_AGAIN_LATER ? reason : null }),
  });
});

function clear() {
  forget();
  set({ view: null, preview: null, paused: false });
}

function watch(source) {
  watched = source;
  asked = "";
  events?.close();
  pictures?.close();
  set({ turnedAway: null });
  if (source === null) return;
  if (!state.view) clear();
  stageWidth = clamp(Math.round($("stage").parentElement.clientWidth * devicePixelRatio), 640, MAX_WIDTH);
  events = watchEvents({
    source,
    onEvent: receiveEvent,
    onRestart: forget,
    onClose: ({ code, reason }) => (code === TRY_AGAIN_LATER ? notify(`the timeline has stopped: ${reason}`) : refresh()),
    onRefusal: () => watch(null), // the next poll shows the reason, or watches the source again
  });
}

/**
 * The whole frame is cheapest for the server, which can pass a camera's own JPEG on, and the fovea is then cut
 * from it here. A much larger source is scaled down instead, and its fovea is sent too, so that it stays sharp.
 */
function pictureQuery(source, info) {
  const side = Math.max(info.width ?? 0, info.height ?? 0);
  if (asked && !side) return null; // its size is unknown while it is down
  const whole = Math.min(SLACK * stageWidth, MAX_WIDTH);
  return side <= whole ? { source, width: whole, preview: true, fovea: false } : { source, width: stageWidth, preview: true };
}

const holding = () => state.paused || state.pressed;

on("paused pressed", () => holding() || held.splice(0).forEach(acknowledge));

function receiveEvent(event) {
  remember(event);
  if (event.type === "status") refresh();
}

function acknowledge(socket) {
  if (socket.readyState === WebSocket.OPEN) socket.send("ack");
}

async function show(data, socket) {
  try {
    const view = await unpack(data);
    await new Promise(requestAnimationFrame); // never fires in a hidden tab, so the server stops sending
    for (const stale of holding() || view.source !== watched ? [view] : replace(view)) {
      stale?.picture.close();
      stale?.fovea?.close();
    }
  } catch (error) {
    reportError(error);
  }
  if (holding()) held.push(socket);
  else acknowledge(socket);
}

/** Display a view, and return the views that it replaces. */
function replace(view) {
  const stale = [state.view, state.preview];
  if (state.turnedAway) set({ turnedAway: null });
  // The latest recognition lasts until the next fixation, even if its pattern is no longer looked for.
  const recognition = view.recognition?.label === view.insight?.blocks?.label ? view.recognition : null;
  if (view.gaze) set({ view: { ...view, recognition, past: past(view.t) }, preview: null, ...newerStatus(view) });
  else set({ view: null, preview: view, ...newerStatus(view) });
  return stale;
}

/** A message is a header's length, the JSON header, the frame's JPEG and the fovea's JPEG, if any. */
async function unpack(data) {
  const start = 4 + new DataView(data).getUint32(0);
  const header = JSON.parse(new TextDecoder().decode(data.slice(4, start)), reviveMap);
  const split = start + header.frame_bytes;
  const decode = (bytes) => (bytes.byteLength ? createImageBitmap(new Blob([bytes], { type: "image/jpeg" })) : null);
  const [picture, fovea] = await Promise.all([data.slice(start, split), data.slice(split)].map(decode));
  return { ...header, picture, fovea };
}

/** A map is sent as base64 bytes, scaled so that 255 is its `max`. */
function reviveMap(_, map) {
  if (!map?.shape) return map;
  const bytes = atob(map.data);
  const values = new Float32Array(bytes.length);
  for (let at = 0; at < values.length; at++) values[at] = (bytes.charCodeAt(at) / 255) * map.max;
  return { rows: map.shape[0], cols: map.shape[1], max: map.max, values };
}
