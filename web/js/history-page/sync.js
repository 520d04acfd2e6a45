// Keeps the page's copy of the history fresh. Reads take turns, so that no answer overtakes another.
//
// An event only says where to read again, because the server also announces visits that it does not store.
// Deletions and a visit's progress are not announced, so what is on the screen is polled too.

import { request, watchEvents } from "../api.js";
import { on, set, state } from "../store.js";
import { picturedVisits } from "./pictures.js";
import { TICK_S, VisitList } from "./visit-list.js";

const POLL_MS = 5000;
const LATE_S = 60; // a visit may be stored after one that started later

const tasks = new Set();
const announced = new Set(); // the start times of visits of which there is news
let isWorking = false;
let list = null;
let events = null;

const get = (path, source = null) => request("GET", path, { source });

/** Start afresh: with other filters, with a new token, or after everything has been deleted. */
export function reload() {
  list = new VisitList(state.filters);
  if (state.connection === "token") set({ connection: "connecting" });
  publish();
  events ??= watchEvents({ types: ["visit"], onOpen: catchUp, onEvent: receive, onClose: refresh, onRefusal });
  catchUp();
}

/** The read finds that the token is wrong, and a new token reloads. */
function onRefusal() {
  events = null;
  refresh();
}

export const loadOlder = () => state.connection === "up" && schedule(readOlder);

export function showArrivals() {
  list.arrivals.clear();
  publish();
}

export async function deleteVisit(id) {
  try {
    await request("DELETE", `api/visits/${id}`, { source: null });
  } catch (error) {
    if (error.status !== 404) throw error;
  } finally {
    refresh();
  }
  list.remove(id);
  publish();
}

export async function deleteAll() {
  await request("DELETE", "api/visits", { source: null }).finally(refresh);
  reload();
}

const catchUp = () => schedule(readAll, readChoices);
const refresh = () => (state.connection === "up" ? schedule(readChanges, readChoices) : catchUp());

function receive(event) {
  if (event.type === "gap") catchUp();
  if (event.type !== "visit") return;
  announced.add(event.started_at);
  refresh();
}

async function schedule(...wanted) {
  if (state.connection === "token") return;
  for (const task of wanted) tasks.add(task);
  if (isWorking) return;
  isWorking = true;
  // A set's iterator also reaches what is added meanwhile.
  for (const task of tasks) {
    tasks.delete(task);
    const changes = await task().then((found) => ({ ...found, connection: "up" }), fail);
    publish(changes);
  }
  isWorking = false;
}

function fail({ status, message }) {
  tasks.clear();
  if (!status) return { connection: "down" };
  const keepsNone = status === 409 && message.includes("--data");
  if (status !== 401 && !keepsNone) return { connection: "failed", failure: message };
  list = new VisitList(state.filters);
  const nothing = { choices: {}, limits: [], storageWarning: null };
  if (keepsNone) return { ...nothing, connection: "no data" };
  events?.close();
  events = null;
  return { ...nothing, connection: "token" };
}

function publish(changes = {}) {
  const { visits, arrivals, isLoaded, isComplete } = list;
  if (visits.every(({ id }) => arrivals.has(id))) arrivals.clear(); // there is nothing that they could displace
  const shown = visits.filter(({ id }) => !arrivals.has(id));
  const isSame = shown.length === state.visits.length && shown.every((visit, at) => visit === state.visits[at]);
  set({
    ...changes,
    ...(isSame ? {} : { visits: shown }),
    arrivals: visits.filter(({ id }) => arrivals.has(id)),
    isLoaded,
    isComplete,
  });
}

async function readOlder() {
  if (!list.isComplete) await list.readOlder();
}

async function readAll() {
  announced.clear();
  await list.reread();
  readStorage();
}

/** Read the newest visits, those on the screen, and those of which there is news. */
async function readChanges() {
  const newest = (list.visits[0]?.started_at ?? 0) - LATE_S;
  const spans = [[newest, Infinity]];
  for (const times of [picturedVisits().map((visit) => visit.started_at), [...announced]]) {
    const older = times.filter((time) => time < newest);
    if (older.length) spans.push([Math.min(...older), Math.max(...older) + TICK_S]);
  }
  announced.clear();
  for (const span of spans) {
    if (await list.reread(...span)) return readAll(); // others may have been deleted with it
  }
}

async function readChoices() {
  return { choices: await get("api/visits/choices") };
}

/** A busy source is slow to answer, or may just have been removed. The visits do not wait for this. */
async function readStorage() {
  const limitsOf = async ({ name }) => ({ ...(await get("api/config", name)), name });
  const sources = await get("api/sources").catch(() => []);
  const [changes, ...limits] = await Promise.allSettled([get("api/changes"), ...sources.map(limitsOf)]);
  if (state.connection !== "up") return;
  const storageWarning = changes.value?.problem ?? changes.value?.notice;
  set({ limits: limits.flatMap(({ value }) => value ?? []), storageWarning });
}

on("filters", reload);
on("refusedPicture", refresh);
setInterval(() => document.hidden || refresh(), POLL_MS);
document.addEventListener("visibilitychange", () => document.hidden || catchUp());
