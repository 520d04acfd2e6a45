// A worker that turns webcam frames into JPEGs. It also runs a timer, because a hidden tab's timers are throttled.

const canvas = new OffscreenCanvas(1, 1);

addEventListener("message", async ({ data: { frame, size: [width, height] } }) => {
  Object.assign(canvas, { width, height }).getContext("2d").drawImage(frame, 0, 0, width, height);
  frame.close();
  postMessage(await canvas.convertToBlob({ type: "image/jpeg", quality: 0.85 }).catch(() => null));
});

setInterval(() => postMessage("beat"), 1000 / 30);
