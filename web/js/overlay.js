// Between the frame's pixels and the elements that lie over the picture.

import { mapFrame } from "../client.js";
import { $, clamp } from "./dom.js";
import { state } from "./store.js";

export const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

const SVG = "http://www.w3.org/2000/svg";
const KEY_STEPS = 40; // presses of an arrow key across the picture
const FINE_KEY_STEPS = 320;

export const inside = (x, y) => [clamp(x, 0, state.view.width - 1), clamp(y, 0, state.view.height - 1)];

/** The frame's pixels in one CSS pixel. */
export const frameScale = () => 1 / mapFrame($("picture"), state.view).scaleX;

/** The point of the frame that a pointer event is at. */
export function pointed({ clientX, clientY }) {
  const { left, top } = $("picture").getBoundingClientRect();
  return inside(...mapFrame($("picture"), state.view).toFrame(clientX - left, clientY - top));
}

/** Where an arrow key takes a point. */
export function stepped([x, y], key, fine) {
  const step = Math.max(1, Math.max(state.view.width, state.view.height) / (fine ? FINE_KEY_STEPS : KEY_STEPS));
  const [dx, dy] = ARROWS[key];
  return inside(x + dx * step, y + dy * step);
}

export const distance = ([x0, y0], [x1, y1]) => Math.hypot(x1 - x0, y1 - y0);

/** Give an element the sides of a box, as shares of the frame that stay within it. The style sheet uses them. */
export function place(element, [left, top, across = 0, down = 0], { width, height }) {
  const sides = { left: left / width, top: top / height, right: (left + across) / width, bottom: (top + down) / height };
  for (const [side, share] of Object.entries(sides)) element.style.setProperty(`--${side}`, clamp(share, 0, 1));
}

/** An element that spans the frame, and the function that draws a polygon or a polyline in it. */
export function shape(kind) {
  const svg = document.createElementNS(SVG, "svg");
  // The first is a dark edge for the second, which then shows on any background.
  svg.append(document.createElementNS(SVG, kind), document.createElementNS(SVG, kind));
  svg.setAttribute("preserveAspectRatio", "none");
  svg.ariaHidden = true;
  return [svg, (corners, { width, height }) => {
    svg.setAttribute("viewBox", `-0.5 -0.5 ${width} ${height}`);
    for (const outline of svg.children) outline.setAttribute("points", corners.join(" "));
  }];
}

/** Whether the bounding box of these points lies wholly outside the frame. */
export function isOutside(points, { width, height }) {
  return [width, height].some((side, axis) => points.every((point) => point[axis] <= 0) || points.every((point) => point[axis] >= side));
}
