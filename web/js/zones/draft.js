// A zone that is being drawn, corner by corner, and the form that names and saves it.

import { $, attempt, make, notify } from "../dom.js";
import { distance, place, shape } from "../overlay.js";
import { on, set, state } from "../store.js";
import { addZone, unusedName } from "./edits.js";
import { allToPicture, isTurnedFrom, toPicture, toScene } from "./scene.js";

const MIN_CORNERS = 3;
const MAX_CORNERS = 64;

const [svg, drawOutline] = shape("polyline");
const dots = make("div");
$("zone-draft").append(svg, dots);

let next = null; // where the next corner would go
let saving = false;
let drawnIn = ""; // the source and the tool, either of which ends a draft by changing

/** A corner within `reach` of the first or the last closes the outline, and leads on to its name. */
export function addCorner(point, reach) {
  const { corners, view } = state;
  if (saving) return;
  if ([corners[0], corners.at(-1)].some((corner) => corner && distance(toPicture(corner, view), point) <= reach)) {
    if (corners.length < MIN_CORNERS) return;
    aimCorner(null);
    $("zone-name").focus();
  } else if (corners.length === MAX_CORNERS) {
    notify(`a zone has at most ${MAX_CORNERS} corners`);
  } else {
    set({ corners: [...corners, toScene(point, view)] });
  }
}

export function aimCorner(point) {
  next = point;
  draw();
}

export const undoCorner = () => set({ corners: state.corners.slice(0, -1) });

export const cancelZone = () => set({ corners: [] });

function draw() {
  const { corners, view } = state;
  if (!view || !corners.length) return;
  const points = allToPicture(corners, view);
  drawOutline([...points, next ?? points[0]], view);
  points.forEach(([x, y], at) => {
    dots.children[at].hidden = isTurnedFrom([x, y], view);
    place(dots.children[at], [x + 0.5, y + 0.5], view);
  });
}

on("view", draw);

on("corners", ({ corners, config }) => {
  const drawing = corners.length > 0;
  if (!drawing && $("zone-form").contains(document.activeElement)) $("picture").focus({ preventScroll: true });
  if (!drawing) $("zone-name").value = "";
  $("zone-draft").hidden = $("zone-form").hidden = !drawing;
  $("zone-save").disabled = corners.length < MIN_CORNERS;
  $("zone-name").placeholder = `Name, such as ${unusedName(Object.keys(config?.zones ?? {}))}`;
  dots.replaceChildren(...corners.map(() => make("span", { className: "corner" })));
  draw();
});

on("source tool link", ({ source, tool, link }) => {
  if (drawnIn !== `${tool} ${source}` || link === "token") cancelZone();
  drawnIn = `${tool} ${source}`;
});

$("zone-undo").addEventListener("click", undoCorner);
$("zone-cancel").addEventListener("click", cancelZone);
$("zone-form").addEventListener("keydown", ({ key }) => key === "Escape" && cancelZone());

// A zone that is refused stays as it was drawn.
$("zone-form").addEventListener("submit", attempt(async (event) => {
  event.preventDefault();
  if (saving) return;
  const { corners } = state;
  saving = true;
  await addZone($("zone-name").value.trim(), corners).finally(() => (saving = false));
  if (corners === state.corners) cancelZone();
}));
