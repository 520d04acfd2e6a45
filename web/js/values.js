// Settings in the user's terms: their titles, their values as text, and why a value is refused.

import { capitalised } from "./dom.js";

const UNITS = { px: "px", s: "s", deg: "°", hz: "Hz", days: "days", mb: "MB" };
const TITLES = {
  fov_deg: "field of view",
  detections_per_s: "detections a second",
  keep_days: "time to keep visits",
  keep_mb: "space for visits",
  ignore: "ignored regions",
  templates: "patterns",
  ptz_zones: "zones where following starts",
};
const DECIMAL = /^[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/i;
const THOUSANDS = /^[+-]?[1-9]\d{0,2},\d{3}$/;

export const unitOf = (key) => (key.includes("_per_") ? undefined : UNITS[key.split("_").at(-1)]);

export function titleOf(key) {
  const words = key.replace(/^ptz_/, "").split("_");
  return capitalised(TITLES[key] ?? (unitOf(key) ? words.slice(0, -1) : words).join(" "));
}

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** The value of a setting, of `locks` or of `templates`. */
export function asText(key, value) {
  if (value === null) return "none";
  if (typeof value === "boolean") return value ? "on" : "off";
  if (typeof value !== "object") return String(value);
  const items = Array.isArray(value) ? value : Object.keys(value);
  if (!items.length) return "none";
  return key === "ignore" ? counted(items.length, "region") : items.join(", ");
}

export const refusal = (key, reason) => new Error(`${titleOf(key)} not changed: ${reason}`);

/** The number that was typed, with a point or a comma, if it is one that the schema allows. */
export function parseNumber(key, typed, schema) {
  const text = typed.trim().replace("−", "-");
  if (!DECIMAL.test(text)) throw refusal(key, text ? `“${typed}” is not a number` : "it needs a number");
  if (THOUSANDS.test(text)) throw refusal(key, `“${text}” could be ${text.replace(",", "")} or ${Number(text.replace(",", "."))}; type one of those`);
  const value = Number(text.replace(",", "."));
  const { type, minimum, maximum, exclusiveMinimum, exclusiveMaximum } = schema;
  const rules = [
    [type === "integer" && !Number.isInteger(value), "a whole number"],
    [value < minimum, `at least ${minimum}`],
    [value <= exclusiveMinimum, `more than ${exclusiveMinimum}`],
    [value > maximum, `at most ${maximum}`],
    [Number.isSafeInteger(exclusiveMaximum) && value >= exclusiveMaximum, `less than ${exclusiveMaximum}`],
    [!Number.isFinite(value), "smaller"],
  ];
  const [, rule] = rules.find(([broken]) => broken) ?? [];
  if (rule) throw refusal(key, `it cannot be ${text}, and must be ${rule}`);
  return value > Number.MAX_SAFE_INTEGER && /^\d+$/.test(text) ? BigInt(text) : value;
}

/** The server words a refusal for programmers, as in "ignore cannot be [...]: tuple should have at most 64 items". */
export function reworded(message) {
  const [, key, reason] = /^([a-z_]+)(?:\..*?)? cannot be .*?: ([a-z].*?)(?:; \1\b.*)?$/s.exec(message) ?? [];
  if (!key) return message;
  const plain = reason.replace(/^\w+ should have at most (\d+) items.*/, "there can be at most $1").replace(/^(input|string) should/, "it should");
  return refusal(key, plain).message;
}
