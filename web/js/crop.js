// The framed picture and nothing else, for OBS. After the first picture it never shows a message on air:
// through an outage it holds the last picture, and reconnects.

import { keepOpen, request } from "./api.js";
import { $, capitalised, write } from "./dom.js";

const EXPLAIN_MS = 2000;

const given = new URLSearchParams(location.search);
const query = { source: given.get("source"), width: given.get("width") };
const canvas = $("picture");
let shown = false;
let showing = Promise.resolve();

keepOpen("ws/crop", query, { message: (got) => (showing = showing.then(() => show(got))) });
setTimeout(explain, EXPLAIN_MS);

async function show({ data, target: socket }) {
  try {
    const picture = await createImageBitmap(new Blob([data], { type: "image/jpeg" }));
    const { width, height } = picture;
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    canvas.getContext("bitmaprenderer").transferFromImageBitmap(picture);
    shown = true;
    write("trouble", "");
  } catch (error) {
    reportError(error);
  }
  if (socket.readyState === WebSocket.OPEN) socket.send("ack");
}

/** A browser does not tell why a socket was refused, but the same picture over HTTP does. */
async function explain() {
  if (shown) return;
  const reason = await request("GET", "api/crop.jpg", { query }).then(() => "", (error) => error.message);
  if (!shown) write("trouble", capitalised(reason));
  setTimeout(explain, EXPLAIN_MS);
}
