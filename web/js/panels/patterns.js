// The recogniser: the switch for the demo's patterns, the S, H and O blocks, and the label.

import { bind } from "../bind.js";
import { $, list, make, write } from "../dom.js";
import { plot, VIOLET } from "../paint.js";
import { command } from "../server.js";
import { on, onView } from "../store.js";

const MAX_CLASSES = 8;
const HELP = {
  demo: "Names the demo's signs when it looks at one. Click a sign to try.",
  custom: "Names your templates when it looks at one. The switch swaps in the demo's.",
  off: "Names small signs when it looks at one. Switch on for those of the demo scene.",
};

const useDemo = ({ checked }) => command("PUT", "api/templates", { body: { demo: checked } });

on("templates", bind($("patterns"), ({ templates }) => ($("patterns").checked = templates === "demo"), useDemo));

on("templates", ({ templates }) => {
  $("patterns-body").hidden = !templates;
  write("patterns-help", HELP[templates ?? "off"]);
});

onView(({ insight: { blocks } }) => {
  write("label", blocks?.label ?? "nothing matches");
  $("label").classList.toggle("found", Boolean(blocks?.label));
  if (!blocks) return;
  for (const name of ["shifts", "hidden"]) {
    const { rows, cols, values } = blocks[name];
    plot($(name), cols, rows, VIOLET, (col, row) => values[row * cols + col]);
  }
  // The strongest are shown, in the templates' own order so that the rows stay put.
  const { classes, labels } = blocks;
  const strongest = [...labels.keys()].sort((a, b) => classes[b] - classes[a]).slice(0, MAX_CLASSES);
  const rows = strongest.sort((a, b) => a - b).map((at) => [labels[at], classes[at]]);
  list($("classes"), rows, ([label, value]) =>
    make("li", {}, make("span", {}, label), make("progress", { value, ariaLabel: label })));
});
