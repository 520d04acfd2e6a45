// The types of saccade-server's /client.js. The server adds those of its messages, from its own models.

export interface Closure {
  /** The WebSocket close code. 1013 means that the server has too many clients. */
  code: number;
  reason: string;
}

export interface Credentials {
  /** By default, the one in the address, if any. */
  token?: string | null;
  /** For a runtime that has none, such as the `ws` package's in Node 20. */
  WebSocket?: new (address: string) => unknown;
}

export interface SubscriptionOptions extends Credentials {
  /** Without it, every source. */
  source?: string;
  /** A connection has opened. The server may still refuse it, by closing it. */
  onOpen?(): void;
  /** A connection has broken or failed, and will be tried again. By default, each new reason is logged. */
  onClose?(closure: Closure): void;
  /** The server has restarted, and counts from 0 again. Called as the news arrives, ahead of a slow loop. */
  onRestart?(): void;
}

/** Read it once, with `for await`. The loop throws if the server refuses for good, and leaving it disconnects. */
export interface Subscription<Message> extends AsyncIterable<Message> {
  /** Disconnect, and end the loop. */
  close(): void;
}

/** The server's events. `hello` and `gap` always come, and `visit` only if `types` names it. */
export function subscribe<Type extends ServerEvent["type"] = Exclude<ServerEvent["type"], "visit">>(
  url: string | URL,
  options?: SubscriptionOptions & { types?: readonly Type[] },
): Subscription<Extract<ServerEvent, { type: Type | "hello" | "gap" }>>;

export interface Snapshot extends SnapshotHeader {
  missed: number;
  jpeg: ReturnType<Uint8Array["slice"]>;
}

/** The looks that are worth sending, each with its picture. */
export function snapshots(url: string | URL, options?: SubscriptionOptions): Subscription<Snapshot>;

export type Query = Record<string, string | number | boolean | readonly (string | number)[] | null | undefined>;

export interface ConnectOptions extends Credentials {
  /** A function is called before each attempt. */
  query?: Query | (() => Query);
  onOpen?(socket: WebSocket): void;
  onMessage?(data: string | ArrayBuffer, socket: WebSocket): void;
  onClose?(closure: Closure): void;
}

/** Keep a socket such as "ws/crop" open until `close` is called, whatever the server answers. */
export function connect(url: string | URL, route: string, options?: ConnectOptions): { close(): void };

/** An element's points are CSS pixels from the top-left corner of its `getBoundingClientRect()`. */
export interface FrameMapping {
  /** CSS pixels for each pixel of the frame. */
  scaleX: number;
  scaleY: number;
  toElement(x: number, y: number): [number, number];
  toFrame(x: number, y: number): [number, number];
}

/**
 * Measure where an element shows a whole frame now, by its border, padding, `object-fit` and `object-position`.
 * `frame` may be a `hello`. `mirrored` says that CSS flips the element, as `scaleX(-1)` does.
 */
export function mapFrame(
  element: HTMLElement,
  frame: { width: number; height: number },
  options?: { mirrored?: boolean },
): FrameMapping;
