// The regions that the eye ignores, each with a button that removes it.

import { $, attempt, clamp, list, make } from "./dom.js";
import { tune } from "./server.js";
import { on } from "./store.js";

export const ignore = (box) => tune((config) => ({ ignore: [...config.ignore, box] }));

/** Position an element over a box of the frame, clipped to the frame so that its button stays visible. */
export function place(element, [left, top, across, down], { width, height }) {
  const share = (value, whole) => `${clamp(value / whole, 0, 1) * 100}%`;
  Object.assign(element.style, {
    left: share(left, width),
    top: share(top, height),
    right: share(width - left - across, width),
    bottom: share(height - top - down, height),
  });
}

on("config view", ({ config, view }) => {
  const regions = view && config ? config.ignore.map((box) => [box, view.width, view.height]) : [];
  list($("regions"), regions, ([box, width, height]) => {
    const remove = attempt(() => {
      $("picture").focus({ preventScroll: true });
      return tune((now) => ({ ignore: now.ignore.filter((other) => String(other) !== String(box)) }));
    });
    const title = `Stop ignoring the region at ${Math.round(box[0])}, ${Math.round(box[1])}`;
    const button = make("button", { title, ariaLabel: title, onclick: remove }, "×");
    const region = make("div", { className: "region" }, button);
    place(region, box, { width, height });
    return region;
  });
});
