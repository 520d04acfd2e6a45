// New visits. They push the others along, so they wait until the user is at the top of the page.

import { $, write } from "../dom.js";
import { on, state } from "../store.js";
import { focusCard } from "./grid.js";
import { showArrivals } from "./sync.js";
import { counted, summary } from "./words.js";

const TOP_PX = 24;

let lastAnnounced = null;

function update() {
  const { arrivals, opened } = state;
  if (arrivals.length && scrollY <= TOP_PX && opened === null) return showArrivals();
  $("to-newest").hidden = !arrivals.length && scrollY < 2 * innerHeight;
  $("to-newest").classList.toggle("primary", arrivals.length > 0);
  write("to-newest", arrivals.length ? counted(arrivals.length, "new visit") : "To the top");
}

on("arrivals", ({ arrivals: [newest] }) => {
  if (!newest || newest.id === lastAnnounced) return;
  lastAnnounced = newest.id;
  write("news", `New visit: ${summary(newest)}`);
});
on("filters", () => write("news", ""));
on("connection", ({ connection }) => connection === "token" && write("news", ""));

// Showing them sets the state again, which must wait until every listener has seen this one.
on("arrivals opened", () => queueMicrotask(update));
addEventListener("scroll", update, { passive: true });

$("to-newest").addEventListener("click", () => {
  showArrivals();
  focusCard(state.visits[0]?.id);
  scrollTo(0, 0);
});
