// The target lock's state, and naming, saving and releasing it.

import { request } from "../api.js";
import { $, attempt, download, write } from "../dom.js";
import { on, set, state } from "../store.js";
import { percent } from "../words.js";

const typedName = () => $("lock-name").value.trim();

export const lockOn = (box) => request("POST", "api/lock", { body: { ...box, name: typedName() || undefined } });

on("view", ({ view }) => {
  const lock = view?.lock?.state === "released" ? null : view?.lock;
  $("lock-state").dataset.state = $("lock-facts").dataset.state = lock?.state ?? "none";
  write("lock-state", lock?.state ?? "none");
  $("lock-help").hidden = Boolean(lock);
  $("lock-facts").hidden = $("lock-save").disabled = $("lock-release").disabled = !lock;
  if (!lock) return;
  write("lock-target", lock.target);
  write("lock-share", `${percent(lock.confidence)} confident`);
  $("lock-confidence").value = lock.confidence;
});

$("lock-save").addEventListener("click", attempt(async () => {
  const name = typedName() || state.view.lock.target;
  download(await request("GET", "api/lock.npz"), `${name}.npz`);
}));

$("lock-release").addEventListener("click", attempt(async () => {
  await request("DELETE", "api/lock");
  set({ paused: false });
}));
