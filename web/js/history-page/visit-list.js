// The page's copy of the visits that match its filters: the newest ones, as far back as it has read.

import { request } from "../api.js";
import { midnight } from "./words.js";

const PAGE = 100;
const MAX_PAGE = 500;
export const TICK_S = 0.001; // the resolution of `started_at`

const newestFirst = (one, other) => other.started_at - one.started_at || other.id - one.id;

/** A visit stays the same object until it changes. Its reads must not overlap. */
export class VisitList {
  visits = []; // newest first
  isLoaded = false;
  isComplete = false; // the server has no older ones
  arrivals = new Set(); // the ids of those that have turned up among the others, and are not shown yet
  #query;
  #until;
  #deleted = new Set(); // an answer that was under way may still hold these

  constructor({ source, label, zone, day }) {
    this.#query = { source, label, zone };
    this.#until = day ? midnight(day, 1) / 1000 : Infinity;
  }

  async readOlder() {
    const page = await this.#read({ before: this.visits.at(-1)?.id ?? null, limit: PAGE });
    const known = new Set(this.visits.map(({ id }) => id));
    this.#keep([...this.visits, ...page.filter(({ id }) => !known.has(id))]);
    this.isLoaded = true;
    this.isComplete = page.length < PAGE;
  }

  /** Bring the visits that started in this span up to date. Resolves to whether any has been deleted. */
  async reread(since = 0, until = Infinity) {
    if (!this.visits.length) return this.readOlder().then(() => false);
    const oldest = this.isComplete ? null : this.visits.at(-1);
    const span = { since: Math.max(since, oldest?.started_at ?? 0), until };
    const found = await this.#readSpan(span);
    const updated = this.visits.flatMap((visit) => {
      if (visit.started_at < span.since || visit.started_at >= until) return visit;
      const fresh = found.get(visit.id);
      found.delete(visit.id);
      return JSON.stringify(fresh) === JSON.stringify(visit) ? visit : (fresh ?? []);
    });
    const hasLost = updated.length < this.visits.length;
    const added = [...found.values()].filter((visit) => !oldest || newestFirst(visit, oldest) < 0);
    for (const { id } of added) this.arrivals.add(id);
    this.#keep([...updated, ...added]);
    return hasLost;
  }

  remove(id) {
    this.#deleted.add(id);
    this.#keep(this.visits);
  }

  #keep(visits) {
    this.visits = visits.filter(({ id }) => !this.#deleted.has(id)).sort(newestFirst);
  }

  async #readSpan(span) {
    const found = new Map();
    let page = [];
    do {
      page = await this.#read({ ...span, before: page.at(-1)?.id ?? null, limit: MAX_PAGE });
      for (const visit of page) found.set(visit.id, visit);
    } while (page.length === MAX_PAGE);
    return found;
  }

  #read({ until = Infinity, ...paging }) {
    const end = Math.min(until, this.#until);
    const query = { ...this.#query, ...paging, until: end < Infinity ? end : null };
    return request("GET", "api/visits", { query, source: null });
  }
}
