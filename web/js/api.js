// Requests and sockets. Every address is relative, so the page also works under a proxy's path.

import { connect, subscribe } from "../client.js";
import { set, state } from "./store.js";

const TOKEN_KEY = `saccade token ${location.pathname}`;
const READ_TIMEOUT_MS = 8000;
const COMMAND_TIMEOUT_MS = 120_000; // on a first start, a command may wait for its kernels to compile
const SLOW_MS = 1500;

let token = null;

export function useToken(given) {
  token = given;
  try {
    if (given) sessionStorage.setItem(TOKEN_KEY, given);
    else token = sessionStorage.getItem(TOKEN_KEY);
  } catch {
    // Storage is blocked, so the token lasts until the page is reloaded.
  }
}

export const hasToken = () => Boolean(token);

/** Change one parameter in the address bar, or remove it with null. */
export function setAddress(name, value) {
  const url = new URL(location);
  if (value === null) url.searchParams.delete(name);
  else url.searchParams.set(name, value);
  history.replaceState(null, "", url);
}

useToken(new URLSearchParams(location.search).get("token"));

/** For another page of this server, which needs the token too. */
export const link = (path, query) => address(path, { ...query, token }).href;

function address(path, query) {
  const url = new URL(path, document.baseURI);
  for (const [name, value] of Object.entries(query)) {
    if (value !== null) url.searchParams.set(name, value);
  }
  return url;
}

/** Resolves to the JSON or the Blob that came back. An HTTP error throws the server's message, with `status`. */
export const request = async (...given) => (await exchange(...given)).answer;

/** As `request`, but resolves to the `answer` and its `headers`. */
export async function exchange(method, path, { body, query, headers: more, source = state.source, timeoutMs } = {}) {
  const headers = { ...(body && { "Content-Type": "application/json" }), ...more };
  // Valid tokens are printable ASCII. Other characters would make fetch throw, instead of getting a 401.
  if (/^[!-~]+$/.test(token ?? "")) headers.Authorization = `Bearer ${token}`;
  let slow = false;
  const markSlow = () => {
    slow = true;
    set({ waiting: state.waiting + 1 });
  };
  const timer = method !== "GET" && setTimeout(markSlow, SLOW_MS);
  const response = await fetch(address(path, { source, ...query }), {
    method,
    headers,
    body: body && JSON.stringify(body, writeDigits),
    cache: "no-store",
    signal: AbortSignal.timeout(timeoutMs ?? (method === "GET" ? READ_TIMEOUT_MS : COMMAND_TIMEOUT_MS)),
  }).catch(() => null);
  clearTimeout(timer);
  if (slow) set({ waiting: state.waiting - 1 });
  if (!response) throw new Error("the server does not answer");
  const isJson = response.status !== 204 && response.headers.get("Content-Type")?.includes("json");
  const answer = isJson ? JSON.parse(await response.text(), keepDigits) : await response.blob();
  if (response.ok) return { answer, headers: response.headers };
  const message = answer.detail ?? `the server answered with status ${response.status}`;
  throw Object.assign(new Error(message), { status: response.status });
}

/** A JSON reviver that reads a large seed as a BigInt, since a Number would round it. */
function keepDigits(key, value, { source = "" } = {}) {
  const maySeed = ["seed", "start", "now"].includes(key); // the last two are of a change
  return maySeed && /^\d+$/.test(source) && value > Number.MAX_SAFE_INTEGER ? BigInt(source) : value;
}

const writeDigits = (_, value) => (typeof value === "bigint" ? (JSON.rawJSON?.(value) ?? Number(value)) : value);

const SERVER = new URL(".", document.baseURI);

/** The client's `connect`, to this server. The token is read at each attempt, as the user may enter another. */
export const openSocket = (route, query, handlers) => connect(SERVER, route, { ...handlers, query: () => ({ ...query, token }) });

/** Give each event to `onEvent` until the result is closed, or until the server refuses and `onRefusal` is called. */
export function watchEvents({ onEvent, onRefusal, ...options }) {
  const events = subscribe(SERVER, { ...options, token });
  const read = async () => {
    for await (const event of events) {
      try {
        onEvent(event);
      } catch (error) {
        reportError(error); // a fault in one panel must not stop the others
      }
    }
  };
  read().catch(onRefusal);
  return events;
}
