// Days, times and visits in words, in the browser's time zone.

const formatter = (options) => new Intl.DateTimeFormat(undefined, options);
const CLOCK = formatter({ timeStyle: "medium" });
const DATE = formatter({ weekday: "long", day: "numeric", month: "long" });
const DATE_WITH_YEAR = formatter({ weekday: "short", day: "numeric", month: "long", year: "numeric" });

const padded = (number, digits = 2) => String(number).padStart(digits, "0");
const startOf = (visit) => new Date(visit.started_at * 1000);

export const counted = (count, noun) => `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;

/** A day is written as in a date field: 2026-05-01. */
const dayOfDate = (date) => `${padded(date.getFullYear(), 4)}-${padded(date.getMonth() + 1)}-${padded(date.getDate())}`;

export const dayOf = (visit) => dayOfDate(startOf(visit));

export const today = () => dayOfDate(new Date());

/** When a day begins, or one some days later. This counts by the calendar, since a day may have 23 or 25 hours. */
export function midnight(day, daysLater = 0) {
  const [year, month, date] = day.split("-").map(Number);
  return new Date(year, month - 1, date + daysLater);
}

export const isDay = (text) => /^\d{4}-/.test(text) && text >= "1971" && dayOfDate(midnight(text)) === text;

export function dayName(day) {
  const now = today();
  if (day === now) return "Today";
  if (day === dayOfDate(midnight(now, -1))) return "Yesterday";
  return (day.slice(0, 4) === now.slice(0, 4) ? DATE : DATE_WITH_YEAR).format(midnight(day));
}

export const clockTime = (visit) => CLOCK.format(startOf(visit));

export const dayAndTime = (visit) => `${dayName(dayOf(visit))}, ${clockTime(visit)}`;

export const isOngoing = (visit) => visit.state === "started";

export function duration({ duration_s }) {
  const seconds = Math.max(Math.round(duration_s), 1);
  if (seconds < 60) return `${seconds} s`;
  const minutes = Math.round(seconds / 60);
  if (minutes < 60) return `${minutes} min`;
  return minutes < 600 ? `${Number((minutes / 60).toFixed(1))} h` : `${Math.round(minutes / 60)} h`;
}

/** The duration to the second, with its units spelt out. */
export function fullDuration(visit) {
  const seconds = Math.max(Math.round(visit.duration_s), 1);
  const parts = { hour: Math.floor(seconds / 3600), minute: Math.floor(seconds / 60) % 60, second: seconds % 60 };
  const named = Object.entries(parts).flatMap(([unit, count]) => (count ? counted(count, unit) : []));
  return named.join(" ") + (isOngoing(visit) ? " so far, still here" : "");
}

export function summary(visit) {
  const zones = visit.zones.length ? `, in ${visit.zones.join(", ")}` : "";
  return `${clockTime(visit)}, ${visit.label} at ${visit.source}${zones}, ${fullDuration(visit)}`;
}

export function fileName(visit) {
  const start = startOf(visit);
  const clock = [start.getHours(), start.getMinutes(), start.getSeconds()].map((part) => padded(part)).join("");
  return `${visit.source.replace(/[^\p{L}\p{N}_-]+/gu, "_")}-${dayOf(visit)}-${clock}.jpg`;
}

/** How long visits are kept. `limits` has the `name`, `keep_days` and `keep_mb` of each source. */
export function retention(limits) {
  const rule = ({ keep_days, keep_mb }) =>
    keep_days && keep_mb ? `kept for ${counted(keep_days, "day")}, up to ${keep_mb.toLocaleString()} MB` : "not kept";
  const namesByRule = new Map();
  for (const limit of limits) namesByRule.set(rule(limit), [...(namesByRule.get(rule(limit)) ?? []), limit.name]);
  const sentences = [...namesByRule].map(([text, names]) => {
    const which = namesByRule.size > 1 ? ` at ${names.join(", ")}` : "";
    const each = names.length > 1 && text !== "not kept" ? " for each source" : "";
    return `Visits${which} are ${text}${each}.`;
  });
  return sentences.join(" ");
}
