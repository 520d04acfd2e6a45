// The JavaScript client of saccade-server, for pages and Node. It imports nothing, so it can be copied as one file.
// /client.d.ts describes each function and option.

const RETRY_MS = [250, 500, 1000, 2000];
const KEEPALIVE_MS = 15_000;
const MAX_QUEUED_EVENT_BYTES = 4 << 20;
const MAX_QUEUED_SNAPSHOT_BYTES = 32 << 20;

// Close codes.
const ABNORMAL = 1006;
const REFUSED = 1008;
const TRY_AGAIN_LATER = 1013;
const UNAUTHORIZED = 3000;

/** The server's events, for `for await`. After a break, the server replays those that were missed. */
export function subscribe(url, options = {}) {
  const types = options.types && String(options.types);
  const cursor = new Cursor(options.onRestart);
  let visitsAfter;

  return follow(url, "ws/fixations", options, {
    maxBytes: MAX_QUEUED_EVENT_BYTES,
    query: () => ({ types, visits_after: visitsAfter, ...cursor.query() }),
    read(text) {
      const event = JSON.parse(text);
      if (event.type === "hello") {
        cursor.enterRun(event.run);
        cursor.advance(event.source, event.last_seq);
        visitsAfter ??= event.last_visit_at ?? 0;
      }
      if (event.type === "visit") visitsAfter = event.announced_at;
      cursor.advance(event.source, event.seq);
      return event;
    },
    // As on the server, a reader that falls behind still learns each source's size and state.
    isKept: ({ type }) => type === "hello" || type === "status",
    count: (event) => (event.type === "gap" ? event.missed : 1),
    afterLoss: (event, missed) => [{ type: "gap", source: event.source, missed }, event],
  });
}

/** The server's snapshots, for `for await`. Each is its header's fields, and the picture's bytes as `jpeg`. */
export function snapshots(url, options = {}) {
  const cursor = new Cursor(options.onRestart);

  return follow(url, "ws/snapshots", options, {
    maxBytes: MAX_QUEUED_SNAPSHOT_BYTES,
    query: () => cursor.query(),
    read(buffer) {
      const jpegStart = 4 + new DataView(buffer).getUint32(0);
      const header = JSON.parse(new TextDecoder().decode(buffer.slice(4, jpegStart)));
      cursor.enterRun(header.run);
      cursor.advance(header.source, header.id);
      return { ...header, jpeg: new Uint8Array(buffer.slice(jpegStart)) };
    },
    isKept: () => false,
    count: (snapshot) => 1 + snapshot.missed,
    afterLoss: (snapshot, missed) => [{ ...snapshot, missed: snapshot.missed + missed }],
  });
}

/** Keep any of the server's sockets open, with backoff, until it is closed. */
export function connect(url, route, options = {}) {
  const { query = {}, token, onOpen, onMessage, onClose, WebSocket = globalThis.WebSocket } = options;
  if (!WebSocket) {
    throw new Error("there is no WebSocket here; use Node 22 or later, or pass one as the WebSocket option");
  }
  let socket;
  let timer;
  let failures = 0;
  let isClosed = false;

  function open() {
    const parameters = typeof query === "function" ? query() : query;
    const mine = new WebSocket(socketAddress(url, route, { token, ...parameters }));
    let hasEnded = false;
    const listen = (type, listener) => mine.addEventListener(type, (event) => isClosed || hasEnded || listener(event));
    const end = ({ code = ABNORMAL, reason = "" }) => {
      hasEnded = true;
      timer = setTimeout(open, RETRY_MS[Math.min(failures++, RETRY_MS.length - 1)]);
      onClose?.({ code, reason });
    };
    socket = mine;
    mine.binaryType = "arraybuffer";
    listen("open", () => onOpen?.(mine));
    listen("message", ({ data }) => {
      failures = 0;
      onMessage?.(data, mine);
    });
    listen("close", end);
    listen("error", end); // Node may send no `close` after a failure to connect
  }

  open();
  return {
    close() {
      if (isClosed) return;
      isClosed = true;
      clearTimeout(timer);
      socket.close();
    },
  };
}

/** Convert between a frame's pixels and CSS pixels from the top-left corner of the element that shows it. */
export function mapFrame(element, frame, { mirrored = false } = {}) {
  const style = getComputedStyle(element);
  const inset = (side) => parseFloat(style[`border${side}Width`]) + parseFloat(style[`padding${side}`]);
  const contentWidth = element.offsetWidth - inset("Left") - inset("Right");
  const contentHeight = element.offsetHeight - inset("Top") - inset("Bottom");
  const [width, height] = fittedSize(element, frame, style.objectFit, contentWidth, contentHeight);
  const [across, down] = style.objectPosition.match(/calc\(.*?\)|\S+/g) ?? ["50%", "50%"];
  const left = inset("Left") + cssLength(across, contentWidth - width);
  const top = inset("Top") + cssLength(down, contentHeight - height);

  // The sizes above are from before any CSS transform.
  const shown = element.getBoundingClientRect();
  const zoomX = shown.width / element.offsetWidth || 0;
  const zoomY = shown.height / element.offsetHeight || 0;
  const scaleX = (zoomX * width) / frame.width;
  const scaleY = (zoomY * height) / frame.height;
  const flipped = (x) => (mirrored ? shown.width - x : x);
  // A frame's (0, 0) is the centre of its first pixel, and an element's is a corner.
  return {
    scaleX,
    scaleY,
    toElement: (x, y) => [flipped(zoomX * left + (x + 0.5) * scaleX), zoomY * top + (y + 0.5) * scaleY],
    toFrame: (x, y) => [(flipped(x) - zoomX * left) / scaleX - 0.5, (y - zoomY * top) / scaleY - 0.5],
  };
}

function fittedSize(element, frame, objectFit, contentWidth, contentHeight) {
  const isCanvas = element.localName === "canvas";
  const width = (isCanvas ? element.width : element.naturalWidth || element.videoWidth) || frame.width;
  const height = (isCanvas ? element.height : element.naturalHeight || element.videoHeight) || frame.height;
  const ratios = [contentWidth / width, contentHeight / height];
  const scales = { contain: Math.min(...ratios), cover: Math.max(...ratios), none: 1, "scale-down": Math.min(1, ...ratios) };
  return objectFit in scales ? [width * scales[objectFit], height * scales[objectFit]] : [contentWidth, contentHeight];
}

/** A computed length, such as `10px`, `50%` or `calc(100% - 10px)`, in pixels. */
function cssLength(text, whole) {
  const terms = [...text.replaceAll(" ", "").matchAll(/([+-]?[\d.]+)(%|px)/g)];
  return terms.reduce((sum, [, number, unit]) => sum + number * (unit === "%" ? whole / 100 : 1), 0);
}

/** The position in each source's numbered messages, which outlasts a connection. */
class Cursor {
  #last = new Map();
  #run;
  #hasRestarted = false;
  #onRestart;

  constructor(onRestart) {
    this.#onRestart = onRestart;
  }

  query() {
    const since = [...this.#last].map(([source, number]) => `${source}:${number}`);
    // After a restart, a source that has sent nothing yet is wanted from its first message.
    return { run: this.#run, since: this.#hasRestarted ? [-1, ...since] : since };
  }

  enterRun(run) {
    const isRestart = this.#run !== undefined && run !== this.#run;
    this.#run = run;
    if (!isRestart) return;
    this.#hasRestarted = true;
    this.#last.clear();
    this.#onRestart?.();
  }

  advance(source, number) {
    if (number !== undefined) this.#last.set(source, number);
  }
}

/** Messages that wait for the reader. A WebSocket cannot be paused, so beyond a bound the oldest are dropped. */
class Backlog {
  #entries = [];
  #bytes = 0;
  #missed = new Map();
  #stream;

  constructor(stream) {
    this.#stream = stream;
  }

  add(message, bytes) {
    this.#entries.push({ message, bytes });
    this.#bytes += bytes;
    while (this.#bytes > this.#stream.maxBytes && this.#entries.length > 1) {
      const oldest = Math.max(0, this.#entries.findIndex((entry) => !this.#stream.isKept(entry.message)));
      const dropped = this.#remove(oldest);
      this.#missed.set(dropped.source, (this.#missed.get(dropped.source) ?? 0) + this.#stream.count(dropped));
    }
  }

  /** The oldest message, with news of any loss before it. Empty if none waits. */
  take() {
    if (!this.#entries.length) return [];
    const message = this.#remove(0);
    const missed = this.#missed.get(message.source);
    if (!missed || this.#stream.isKept(message)) return [message];
    this.#missed.delete(message.source);
    return this.#stream.afterLoss(message, missed);
  }

  #remove(index) {
    const [{ message, bytes }] = this.#entries.splice(index, 1);
    this.#bytes -= bytes;
    return message;
  }
}

/** A socket as an async iterable that can be closed. `stream` says how to read and resume its messages. */
function follow(url, route, options, stream) {
  const backlog = new Backlog(stream);
  let wake = () => {};
  let failure;
  let keepalive;
  let isClosed = false;
  let wasAdmitted = false;
  let lastWarning;

  function warn({ reason }) {
    if (reason !== lastWarning) console.warn(`saccade: ${reason}`);
    lastWarning = reason;
  }

  const connection = connect(url, route, {
    token: options.token,
    WebSocket: options.WebSocket,
    query: () => ({ source: options.source, explain: true, ...stream.query() }),
    onOpen(socket) {
      // JavaScript cannot send a ping. Only by sending something does it find that the server has lost power.
      keepalive = setInterval(() => socket.send("ping"), KEEPALIVE_MS);
      options.onOpen?.();
    },
    onMessage(data) {
      wasAdmitted = true;
      lastWarning = undefined;
      try {
        backlog.add(stream.read(data), data.byteLength ?? data.length);
      } catch (cause) {
        fail(new Error(`cannot read what ${route} sent; check the server's address`, { cause }));
      }
      wake();
    },
    onClose({ code, reason }) {
      wasAdmitted ||= keepalive !== undefined && ![REFUSED, TRY_AGAIN_LATER].includes(code);
      clearInterval(keepalive);
      keepalive = undefined;
      // A source that was there once may come back.
      if (code === UNAUTHORIZED || (code === REFUSED && !wasAdmitted)) return fail(new Error(reason));
      (options.onClose ?? warn)({ code, reason: reason || unreachable(url) });
    },
  });

  function close() {
    isClosed = true;
    clearInterval(keepalive);
    connection.close();
    wake();
  }

  function fail(error) {
    failure = error;
    clearInterval(keepalive);
    connection.close();
    wake();
  }

  async function* read() {
    try {
      while (!isClosed) {
        const messages = backlog.take();
        for (const message of messages) if (!isClosed) yield message;
        if (messages.length) continue;
        if (failure) throw failure;
        await new Promise((resolve) => (wake = resolve));
      }
    } finally {
      close();
    }
  }

  const reader = read();
  return { close, [Symbol.asyncIterator]: () => reader };
}

function unreachable(url) {
  const origin = globalThis.location?.origin;
  const flag = origin ? `, with --allow-origin ${origin}` : "";
  return `cannot reach ${parseServer(url).host}; is \`saccade serve\` running there${flag}?`;
}

function parseServer(url) {
  const text = String(url).includes("://") ? String(url) : `http://${url}`;
  try {
    if (/^(http|ws)s?:\/\/[^/]/i.test(text)) return new URL(text);
  } catch {
    // The error below gives the remedy, and does not repeat a token.
  }
  throw new Error("that is not a server's address; give one such as http://127.0.0.1:8000");
}

/** Parameters of `url`, such as the token in the server's printed link, are kept unless `query` gives others. */
function socketAddress(url, route, query) {
  const address = parseServer(url);
  address.protocol = address.protocol.replace("http", "ws");
  address.pathname = `${address.pathname.replace(/(\/ws\/\w+)?\/*$/, "")}/${route.replace(/^\//, "")}`;
  address.hash = "";
  for (const [name, value] of Object.entries(query)) {
    if (value === undefined || value === null) continue;
    address.searchParams.delete(name);
    for (const each of [value].flat()) address.searchParams.append(name, each);
  }
  return address.href;
}
