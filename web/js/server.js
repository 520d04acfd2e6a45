// Keeps the page's copy of the server's sources and settings fresh, whoever changes them.

import { request, setAddress } from "./api.js";
import { set, state } from "./store.js";

const POLL_MS = 1000;

let timer;
let generation = 0; // counts refreshes and changes, so that a stale answer can be dropped
let changing = 0;
let lastChange = Promise.resolve();

export async function refresh() {
  clearTimeout(timer);
  if (changing) return;
  const mine = ++generation;
  const found = await ask().catch((error) => ({
    link: error.status === 401 ? "token" : "down",
    refusal: error.status ? error.message : null,
  }));
  if (mine !== generation) return;
  set(found);
  timer = setTimeout(refresh, document.hidden ? 10 * POLL_MS : POLL_MS);
}

async function ask() {
  const sources = await request("GET", "api/sources", { source: null });
  const source = (sources.find(({ name }) => name === state.source) ?? sources[0]).name;
  const [config, { templates, detector, compiling, ptz }] = await Promise.all([
    request("GET", "api/config", { source }),
    request("GET", "api/state", { source }),
  ]);
  return { link: "up", sources, source, config, templates, detector, compiling, ptz };
}

/** Run a request that alters the server, after any earlier one, then show the outcome. */
export async function change(send) {
  generation++;
  changing++;
  const mine = lastChange.then(send);
  lastChange = mine.catch(() => {});
  try {
    return await mine;
  } finally {
    changing--;
    refresh();
  }
}

/** `changes` may be a function of the settings as they are after earlier changes have finished. */
export function tune(changes) {
  const { source } = state;
  return change(async () => {
    const body = typeof changes === "function" ? changes(state.config) : changes;
    const config = await request("PATCH", "api/config", { body, source });
    if (source === state.source) state.config = config;
  });
}

export function choose(source) {
  setAddress("source", source);
  set({ source, paused: false });
  refresh();
}

/** Start the source of this kind, demo or browser, unless it runs already. Resolves to its name. */
export async function addSource(kind) {
  return (await change(() => request("POST", "api/sources", { body: { kind }, source: null }))).name;
}

export const removeSource = (source) => change(() => request("DELETE", "api/sources", { source }));

document.addEventListener("visibilitychange", refresh);
