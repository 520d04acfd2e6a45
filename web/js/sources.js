// The choice of source, its rates, and the overlay that says why there is no picture.

import { hasToken, useToken } from "./api.js";
import { $, attempt, capitalised, list, make, write } from "./dom.js";
import { addSource, choose, refresh, removeSource } from "./server.js";
import { on, state } from "./store.js";

const START_DEMO = ""; // no source has an empty name
const TITLES = {
  opening: "Opening the source…",
  reconnecting: "The source is down",
  ended: "The source has ended",
  failed: "The source has failed",
};

const watchDemo = attempt(async () => choose(await addSource("demo")));
const figure = (value, digits, unit) => (typeof value === "number" ? `${value.toFixed(digits)} ${unit}` : "–");

on("link sources source preview", ({ link, sources, source }) => {
  const current = link === "up" ? sources.find(({ name }) => name === source) : null;
  const options = sources.map(({ name }) => [name, name]);
  if (link === "up" && !sources.some(({ kind }) => kind === "demo")) options.push([START_DEMO, "Start the demo"]);
  list($("source"), options, ([value, text]) => make("option", { value }, text));
  if ($("source").value !== source) $("source").value = source;
  $("source").hidden = !options.length;
  $("remove-source").hidden = !current?.removable;
  document.title = current ? `${current.name} · saccade` : "saccade";

  const condition = current?.state ?? { down: "offline", token: "needs a token" }[link] ?? "connecting";
  $("state").dataset.state = condition;
  write("state", condition === "running" ? "live" : condition);
  const rates = condition === "running" ? current : {};
  write("fps", figure(rates.fps, 0, "fps"));
  write("latency", figure(rates.latency_ms, 1, "ms"));
  write("step", figure(rates.step_ms, 2, "ms"));

  const [title, text] = trouble(current) ?? [];
  $("curtain").hidden = !title;
  write("curtain-title", title ?? "");
  write("curtain-text", capitalised(text ?? ""));
  const asked = !$("token-form").hidden;
  $("token-form").hidden = link !== "token";
  if (link === "token" && !asked) $("token").focus();
  $("send-webcam").hidden = current?.kind !== "browser";
  $("watch-demo").hidden = !current || current.kind === "demo";
});

function trouble(current) {
  if (state.link === "token") {
    const title = hasToken() ? "That token was refused" : "This server needs its token";
    return [title, "Open the link that it printed when it started, or paste the token here."];
  }
  if (state.link === "down") {
    return ["The server is not answering", state.refusal ?? "This page reconnects as soon as it is back."];
  }
  if (!current) return ["Connecting…"];
  if (current.state === "running" || (current.state === "opening" && state.preview)) return null;
  if (current.kind === "browser" && current.state !== "failed") {
    return ["Waiting for a webcam", "This source shows what a browser's camera sends it."];
  }
  return [TITLES[current.state] ?? current.state, current.message];
}

$("source").addEventListener("change", ({ target }) => {
  if (target.value === START_DEMO) watchDemo();
  else choose(target.value);
});
$("watch-demo").addEventListener("click", watchDemo);
$("remove-source").addEventListener("click", attempt(() => removeSource(state.source)));
$("token-form").addEventListener("submit", (event) => {
  event.preventDefault();
  useToken($("token").value.trim());
  $("token").value = "";
  refresh();
});
