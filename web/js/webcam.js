// Sends this browser's camera to the server, for a server that has no camera of its own.

import { openSocket } from "./api.js";
import { $, attempt, make, notify, write } from "./dom.js";
import { scaled } from "./paint.js";
import { addSource, choose, removeSource } from "./server.js";
import { on, state } from "./store.js";

const MAX_SIDE_PX = 1280;
const MAX_UNANSWERED = 2;
const FINAL_CLOSE_CODES = [4000, 1003, 1009]; // another page took over, or the pictures were refused
const CAMERA_ERRORS = {
  NotAllowedError: "the browser was not allowed to use the camera; allow it in the site's settings and try again",
  NotFoundError: "the browser found no camera; plug one in and try again",
  NotReadableError: "the camera is busy; close the program that uses it and try again",
};

let sending = null; // while the camera is on: its source's name, and how to stop

$("webcam").addEventListener("click", attempt(async () => {
  if (sending) return quit();
  $("webcam").disabled = true;
  await start().finally(() => ($("webcam").disabled = false));
}));

$("send-webcam").addEventListener("click", () => sending || $("webcam").click());

async function start() {
  if (!navigator.mediaDevices) {
    throw new Error("browsers share a camera only with https:// pages and localhost; open the viewer that way");
  }
  const wanted = { width: { ideal: 640 }, height: { ideal: 480 }, frameRate: { ideal: 30 } };
  const stream = await navigator.mediaDevices.getUserMedia({ video: wanted }).catch((error) => {
    throw new Error(CAMERA_ERRORS[error.name] ?? `the camera did not open: ${error.message}`);
  });
  const [track] = stream.getVideoTracks();
  try {
    const video = make("video", { srcObject: stream, muted: true, playsInline: true });
    await video.play();
    const shown = state.sources.find(({ name, kind }) => name === state.source && kind === "browser");
    const source = shown?.name ?? (await addSource("browser"));
    const stopPump = pump(video, source);
    sending = { source, stop: () => (stopPump(), track.stop()) };
    track.addEventListener("ended", () => stop("the camera was unplugged or switched off"));
    write("webcam", "Stop my webcam");
    choose(source);
  } catch (error) {
    track.stop();
    throw error;
  }
}

function stop(reason) {
  sending?.stop();
  sending = null;
  write("webcam", "Use my webcam");
  if (reason) notify(reason);
}

async function quit() {
  const { source } = sending;
  stop();
  if (state.sources.some(({ name, removable }) => name === source && removable)) await removeSource(source);
}

// If our source is gone after an outage, the server restarted: add it again. Otherwise someone removed it: stop.
let wasDown = false;
on("link", attempt(async ({ link, sources }) => {
  const restarted = wasDown;
  wasDown = link !== "up";
  if (!sending || wasDown || sources.some(({ name }) => name === sending.source)) return;
  if (restarted) await addSource("browser");
  else stop("your webcam was switched off, because another page or program removed its source");
}));

/** Send frames as the camera makes them, dropping those that the server has no time for. */
function pump(video, source) {
  const encoder = new Worker(new URL("encoder.js", import.meta.url));
  let socket, callback;
  let unanswered = 0;
  let encoding = false;

  async function grab() {
    if (encoding || unanswered >= MAX_UNANSWERED || socket?.readyState !== WebSocket.OPEN) return;
    encoding = true;
    try {
      const frame = await createImageBitmap(video);
      const size = scaled(frame, Math.min(MAX_SIDE_PX, Math.max(frame.width, frame.height)));
      encoder.postMessage({ frame, size }, [frame]);
    } catch {
      encoding = false; // the camera has no picture just now
    }
  }

  let lastFrameAt = 0;
  function onFrame() {
    lastFrameAt = performance.now();
    callback = video.requestVideoFrameCallback(onFrame);
    grab();
  }
  callback = video.requestVideoFrameCallback?.(onFrame);

  encoder.addEventListener("message", ({ data }) => {
    // A hidden tab gets no video frame callbacks, so the worker's timer triggers the capture instead.
    if (data === "beat") return performance.now() - lastFrameAt > 250 && grab();
    encoding = false;
    if (!data || socket.readyState !== WebSocket.OPEN) return;
    unanswered++;
    socket.send(data);
  });

  const connection = openSocket("ws/camera", { source }, {
    onOpen(opened) {
      socket = opened;
      unanswered = 0;
    },
    onMessage: () => unanswered--,
    onClose: ({ code, reason }) => FINAL_CLOSE_CODES.includes(code) && stop(reason),
  });

  return () => {
    connection.close();
    encoder.terminate();
    video.cancelVideoFrameCallback?.(callback);
  };
}
