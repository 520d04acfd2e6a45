// Keeps the page's copy of the server's sources and settings fresh, whoever changes them.

import { exchange, request, setAddress } from "./api.js";
import { NO_SOURCE, newerStatus, set, state } from "./store.js";
import { reworded } from "./values.js";

const POLL_MS = 1000;
const MAX_TRIES = 10; // of an edit, while other clients keep changing the settings

let timer;
let generation = 0; // counts refreshes and changes, so that a stale answer can be dropped
let changing = 0;
let lastChange = Promise.resolve();
const awaitingRefresh = [];

export async function refresh() {
  clearTimeout(timer);
  if (changing) return;
  const mine = ++generation;
  const { status, ...found } = await ask().catch((error) => {
    if (error.status === 401) return { link: "token", sources: [], ...NO_SOURCE };
    return { link: "down", refusal: error.status ? error.message : null };
  });
  if (mine !== generation) return;
  timer = setTimeout(refresh, document.hidden ? 10 * POLL_MS : POLL_MS);
  for (const resolve of awaitingRefresh.splice(0)) resolve();
  set({ ...found, ...(status && newerStatus(status)) });
}

/** A source that is not there is waited for: no other takes its place. */
async function ask() {
  const sources = await request("GET", "api/sources", { source: null });
  const source = state.source ?? sources[0].name;
  const listed = sources.find(({ name }) => name === source);
  try {
    return { link: "up", sources, source, ...(listed ? await askAbout(listed) : NO_SOURCE) };
  } catch (error) {
    if (error.status !== 404) throw error;
    return { link: "up", sources: sources.filter((other) => other !== listed), source, ...NO_SOURCE };
  }
}

async function askAbout({ name: source, state: condition }) {
  const read = (path) => request("GET", path, { source });
  const [schema, config, changes, { templates, detector, locks, ...status }, names] = await Promise.all([
    state.schema ?? read("api/config.schema.json"),
    read("api/config"),
    read("api/changes"),
    read("api/state"),
    condition !== "running" && read("api/lock"), // the state has the locks of the last frame, which is then old
  ]);
  const unseen = names && names.map((target) => ({ target, state: "waiting", confidence: 0 }));
  return { schema, config, changes, templates, detector, status, locks: unseen || locks };
}

/**
 * Run `send(source)` after any earlier change, for the source that is shown now, whichever is shown by then.
 * Settles once the state holds the outcome.
 */
export async function change(send) {
  const { source } = state;
  generation++;
  changing++;
  const mine = lastChange.then(() => send(source));
  lastChange = mine.catch(() => {});
  try {
    return await mine;
  } finally {
    changing--;
    await new Promise((resolve) => {
      awaitingRefresh.push(resolve);
      refresh();
    });
  }
}

/** A change that is one request. */
export const command = (method, path, options) => change((source) => request(method, path, { source, ...options }));

/** Give settings these values. A value that depends on the old one, as a list's does, needs `edit`. */
export const tune = (body) => change((source) => patch(source, body));

/**
 * Change settings by `changesTo(config)`, which gets them as the server has them now. If another client
 * changes them before the answer is in, it is called again. `done` runs before any later change.
 */
export function edit(changesTo, done = () => {}) {
  return change(async (source) => {
    for (let tries = 1; ; tries++) {
      const { answer, headers } = await exchange("GET", "api/config", { source });
      try {
        await patch(source, changesTo(answer), { "If-Match": headers.get("ETag") ?? "*" });
        return done(answer);
      } catch (error) {
        if (error.status !== 412) throw error;
        if (tries === MAX_TRIES) throw new Error("another client keeps changing the settings; try again");
      }
    }
  });
}

function patch(source, body, headers) {
  return request("PATCH", "api/config", { body, source, headers }).catch((error) => {
    throw Object.assign(error, { message: reworded(error.message) });
  });
}

/** Show this source, or with null the first. */
export function choose(source) {
  setAddress("source", source);
  if (source !== state.source) set({ source, ...NO_SOURCE });
  set({ paused: false });
  refresh();
}

/** Start the source of this kind, demo or browser, unless it runs already. Resolves to its name. */
export async function addSource(kind) {
  return (await command("POST", "api/sources", { body: { kind }, source: null })).name;
}

export function removeSource(source) {
  return change(async () => {
    await request("DELETE", "api/sources", { source });
    if (source === state.source) choose(null);
  });
}

document.addEventListener("visibilitychange", refresh);
