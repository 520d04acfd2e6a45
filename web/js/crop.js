// The framed picture and nothing else, for OBS. After the first picture it never shows a message on air:
// through an outage it holds the last picture, and reconnects.

import { openSocket, request } from "./api.js";
import { $, capitalised, write } from "./dom.js";

const EXPLAIN_MS = 2000;

const given = new URLSearchParams(location.search);
const query = { source: given.get("source"), width: given.get("width") };
const framedOnly = !["false", "0", null].includes(given.get("framed"));
const canvas = $("picture");
let shown = null; // what the picture on air is: "framed" or "whole"
let coming = null; // the same, of the next one
let interrupted = false; // whether the connection has broken since the last picture was shown
let refusal = "";
let showing = Promise.resolve();

const inTurn = (handler) => (...given) => (showing = showing.then(() => handler(...given)));

openSocket("ws/crop", { ...query, labelled: true, explain: true }, {
  onMessage: inTurn(receive),
  onClose: inTurn(({ reason }) => {
    interrupted = true;
    refusal = reason;
  }),
});
setTimeout(explain, EXPLAIN_MS);

/** Framing that is off after a break may have been lost in a restart, and nobody chose to show the whole room. */
const withheld = () => coming !== "framed" && (framedOnly || (interrupted && shown === "framed"));

async function receive(data, socket) {
  if (typeof data === "string") {
    coming = data;
    return;
  }
  refusal = withheld() ? "framing is off; switch it on in the viewer" : "";
  if (!withheld()) await show(data).catch(reportError);
  if (socket.readyState === WebSocket.OPEN) socket.send("ack");
}

async function show(jpeg) {
  const picture = await createImageBitmap(new Blob([jpeg], { type: "image/jpeg" }));
  const { width, height } = picture;
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  canvas.getContext("bitmaprenderer").transferFromImageBitmap(picture);
  shown = coming;
  interrupted = false;
  write("trouble", "");
}

/** The socket says nothing of a wrong token or a source that is down, but the same picture over HTTP does. */
async function explain() {
  if (shown) return;
  const reason = await request("GET", "api/crop.jpg", { query }).then(() => refusal, (error) => error.message);
  if (!shown) write("trouble", capitalised(reason));
  setTimeout(explain, EXPLAIN_MS);
}
