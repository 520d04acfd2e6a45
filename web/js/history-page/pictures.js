// Visits' pictures. They are fetched, and not linked, so that the token is in no picture's address.

import { request } from "../api.js";
import { make } from "../dom.js";
import { on, set } from "../store.js";

const MAX_REQUESTS = 4; // of a browser's six connections, so that the list need not wait for pictures

const inUse = new Set();
const waiting = new Set();
let requests = 0;

export const picturedVisits = () => [...inUse].map(({ visit }) => visit);

/** Shows one visit's picture in an element, and holds its memory until `clear`. */
export class Picture {
  visit = null;
  blob = null;
  hasFailed = false; // for a reason that may pass
  #element;
  #url = null;
  #onChange;

  constructor(element, onChange = () => {}) {
    this.#element = element;
    this.#onChange = onChange;
  }

  /** A visit that has changed may have a better picture. The old one stays until that has come. */
  show(visit) {
    if (visit === this.visit) return;
    if (visit.id !== this.visit?.id) this.clear();
    this.visit = visit;
    inUse.add(this);
    enqueue(this);
  }

  clear() {
    this.visit = null;
    inUse.delete(this);
    waiting.delete(this);
    this.#replace();
  }

  async load() {
    const { visit } = this;
    let url = null;
    this.hasFailed = false;
    try {
      const blob = await request("GET", `api/visits/${visit.id}.jpg`, { source: null });
      if (visit !== this.visit) return;
      url = URL.createObjectURL(blob);
      const image = make("img", { src: url, alt: `The best picture of this ${visit.label}` });
      await new Promise((onload, onerror) => Object.assign(image, { onload, onerror }));
      if (visit === this.visit) return this.#replace(image, blob, url);
    } catch (error) {
      if (visit === this.visit) this.#fail(error.status, url !== null);
    }
    URL.revokeObjectURL(url);
  }

  #fail(status, isDamaged) {
    this.hasFailed = status !== 404 && !isDamaged;
    if (!this.blob || !this.hasFailed) this.#replace(this.hasFailed ? "Not loaded" : "No picture");
    if (status === 404 || status === 401) set({ refusedPicture: this.visit.id });
  }

  #replace(content = "", blob = null, url = null) {
    URL.revokeObjectURL(this.#url);
    this.#url = url;
    this.blob = blob;
    this.#element.replaceChildren(content);
    this.#onChange();
  }
}

function enqueue(picture) {
  waiting.add(picture);
  if (requests < MAX_REQUESTS) loadWaiting();
}

async function loadWaiting() {
  requests++;
  for (const picture of waiting) {
    waiting.delete(picture);
    await picture.load();
  }
  requests--;
}

on("connection", ({ connection }) => {
  if (connection === "up") [...inUse].filter(({ hasFailed }) => hasFailed).forEach(enqueue);
});
