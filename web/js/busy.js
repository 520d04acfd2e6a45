// Shows the progress of kernel compilation over the picture, while the eye or a command waits for it.

import { $, write } from "./dom.js";
import { on } from "./store.js";

const STAGES = { eye: "the eye", lock: "the lock", recognizer: "the pattern recogniser", extras: "the other stages" };

on("compiling waiting view link", ({ compiling, waiting, view, link }) => {
  $("busy").hidden = link !== "up" || !(waiting || (compiling && !view));
  if ($("busy").hidden) return;
  write("busy-title", compiling ? `Compiling ${STAGES[compiling.stage] ?? "kernels"} for this machine…` : "Working on it…");
  write("busy-text", compiling ? "This happens once. Later starts are quick." : "");
  $("busy-progress").hidden = !compiling;
  $("busy-progress").value = compiling?.fraction ?? 0;
});
