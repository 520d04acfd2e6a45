// The choice of source, its rates, and the overlay that says why there is no picture.

import { hasToken, useToken } from "./api.js";
import { $, attempt, capitalised, list, make, write } from "./dom.js";
import { addSource, choose, refresh, removeSource } from "./server.js";
import { currentSource, on, state } from "./store.js";

const START_DEMO = ""; // no source has an empty name
const CONDITIONS = { down: "offline", token: "needs a token" };
const TITLES = {
  opening: "Opening the source…",
  reconnecting: "The source is down",
  ended: "The source has ended",
  failed: "The source has failed",
};

const watchDemo = attempt(async () => choose(await addSource("demo")));
const figure = (value, digits, unit) => (typeof value === "number" ? `${value.toFixed(digits)} ${unit}` : "–");

on("link sources source preview turnedAway", ({ link, sources, source }) => {
  const current = currentSource();
  const missing = link === "up" && source !== null && !current;
  const options = sources.map(({ name }) => [name, name]);
  if (source !== null && link !== "token" && !sources.some(({ name }) => name === source)) options.push([source, source]);
  if (link === "up" && !sources.some(({ kind }) => kind === "demo")) options.push([START_DEMO, "Start the demo"]);
  list($("source"), options, ([value, text]) => make("option", { value }, text));
  if ($("source").value !== source) $("source").value = source;
  $("source").hidden = !options.length;
  $("remove-source").hidden = !current?.removable;
  document.title = current ? `${current.name} · saccade` : "saccade";

  const condition = (state.turnedAway && "refused") ?? current?.state ?? (missing ? "missing" : (CONDITIONS[link] ?? "connecting"));
  $("state").dataset.state = condition;
  write("state", condition === "running" ? "live" : condition);
  const rates = condition === "running" ? current : {};
  write("fps", figure(rates.fps, 0, "fps"));
  write("latency", figure(rates.latency_ms, 1, "ms"));
  write("step", figure(rates.step_ms, 2, "ms"));

  const [title, text] = trouble(current, missing) ?? [];
  $("curtain").hidden = !title;
  write("curtain-title", title ?? "");
  write("curtain-text", capitalised(text ?? ""));
  const asked = !$("token-form").hidden;
  $("token-form").hidden = link !== "token";
  if (link === "token" && !asked) $("token").focus();
  $("send-webcam").hidden = missing ? source !== "browser" : current?.kind !== "browser" || Boolean(state.turnedAway);
  $("watch-demo").hidden = missing ? source !== "demo" : !current || current.kind === "demo" || Boolean(state.turnedAway);
});

function trouble(current, missing) {
  if (state.link === "token") {
    const title = hasToken() ? "That token was refused" : "This server needs its token";
    return [title, "Paste the token that it was given, by --token, SACCADE_TOKEN or its config file. If it made one up, that is in the link that it printed."];
  }
  if (state.link === "down") {
    return ["The server is not answering", state.refusal ?? "This page reconnects as soon as it is back."];
  }
  if (missing) {
    const others = state.sources.map(({ name }) => `“${name}”`).join(", ");
    return [`There is no source “${state.source}”`, `This page shows it as soon as it is there. The server has ${others}.`];
  }
  if (!current) return ["Connecting…"];
  if (state.turnedAway) return ["The server has no room for this page", `${state.turnedAway}. This page keeps trying.`];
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
