// One control for a setting, chosen by its JSON Schema.

import { bind, fill } from "./bind.js";
import { clamp, list, make } from "./dom.js";
import { parseNumber, refusal, titleOf, unitOf } from "./values.js";

const WIDEST_SLIDER = 1e5;
const NOTCHES = 200;

/**
 * Returns the element and the function that draws it, or null for a kind that has no control.
 * `send` gets the new value, or for a list a function that makes the user's edit to the server's present one.
 */
export function control(key, schema, send, { slider = true } = {}) {
  const kind = schema.anyOf?.find(({ type }) => type !== "null") ?? schema;
  const optional = Boolean(schema.anyOf?.some(({ type }) => type === "null"));
  const strings = key === "ptz_zones" ? zoneNames : labels;
  const array = kind.prefixItems ? numbers : kind.items?.type === "string" && strings;
  const build = kind.enum ? choice : { boolean: toggle, number, integer: number, string: text, array }[kind.type];
  if (!build) return null;

  const unit = make("span", { className: "note" }, unitOf(key) ? ` (${unitOf(key)})` : "");
  const title = make("span", { id: `title-${key}` }, titleOf(key), unit);
  const reset = make("button", { className: "quiet reset", hidden: true });
  reset.dataset.reset = key;
  const parts = (schema.description ?? "").replace(" (ptz)", "").split("`").map((part, at) => (at % 2 ? make("code", {}, part) : part));
  const note = make("p", { className: "note", id: `note-${key}` }, ...parts);

  const { inputs, show, read, merge } = build({ ...kind, key, optional, slider });
  for (const input of inputs) {
    input.setAttribute("aria-labelledby", title.id);
    input.setAttribute("aria-describedby", note.id);
  }
  const element = make("div", { className: "setting" }, make("div", { className: "title" }, title, reset), ...inputs, note);

  let before; // the value that the user is editing
  const draw = bind(element, ({ config }) => show((before = config[key]), config), (input) => {
    const old = before;
    const entered = read(input);
    before = entered;
    return send(merge ? (present) => merge(old, entered, present) : entered);
  });
  return [element, draw];
}

function toggle() {
  const input = make("input", { type: "checkbox", role: "switch" });
  return { inputs: [input], show: (value) => (input.checked = value), read: () => input.checked };
}

function choice({ key, enum: listed, optional }) {
  const values = optional ? [null, ...listed] : listed;
  const radios = values.map(() => make("input", { type: "radio", name: key }));
  const options = radios.map((radio, at) => make("label", {}, radio, String(values[at] ?? "none")));
  return {
    inputs: [make("div", { className: "segments", role: "radiogroup" }, ...options)],
    show: (value) => radios.forEach((radio, at) => (radio.checked = values[at] === value)),
    read: (radio) => values[radios.indexOf(radio)],
  };
}

const textField = (optional, more) => make("input", { type: "text", placeholder: optional ? "none" : "", spellcheck: false, ...more });

function text({ optional }) {
  const field = textField(optional, { size: 8 });
  return { inputs: [field], show: (value) => fill(field, value ?? ""), read: () => field.value.trim() || null };
}

/** A fixed-length list of numbers, typed as in "320, 240". */
function numbers({ key, prefixItems: kinds, optional }) {
  const field = textField(optional, { size: 4 * kinds.length });
  return {
    inputs: [field],
    show: (value) => fill(field, value?.join(", ") ?? ""),
    read() {
      const parts = field.value.match(/[^\s,;[\]()]+/g);
      if (!parts && optional) return null;
      if (parts?.length !== kinds.length) throw refusal(key, `it needs ${kinds.length} numbers, with commas between them`);
      return parts.map((part, at) => parseNumber(key, part, kinds[at]));
    },
    merge: (old, entered, present) => (old && entered && present ? entered.map((value, at) => (value === old[at] ? present[at] : value)) : entered),
  };
}

/** Typed as in "person, dog". */
function labels() {
  const field = textField(false, { className: "wide", placeholder: "person, dog" });
  return {
    inputs: [field],
    show: (value) => fill(field, value.join(", ")),
    read: () => field.value.split(/[,;]/).map((label) => label.trim().toLowerCase()).filter(Boolean),
    merge: mergeNames,
  };
}

/** A checkbox for each zone. A chosen name whose zone is gone has one too, so that it can be unticked. */
function zoneNames() {
  const group = make("div", { className: "ticks", role: "group" });
  const tick = (name) => make("label", {}, make("input", { type: "checkbox", value: name }), name);
  return {
    inputs: [group],
    show(chosen, { zones }) {
      list(group, [...new Set([...Object.keys(zones), ...chosen])], tick);
      for (const box of group.querySelectorAll("input")) box.checked = chosen.includes(box.value);
    },
    read: () => [...group.querySelectorAll(":checked")].map(({ value }) => value),
    merge: mergeNames,
  };
}

/** Make the user's edit, from `old` to `entered`, to the list that the server has now. */
function mergeNames(old, entered, present) {
  const kept = entered.filter((name) => present.includes(name) || !old.includes(name));
  return [...new Set([...kept, ...present.filter((name) => !old.includes(name))])];
}

/** A text field, because a number field drops what it does not expect, and makes 5 of "0,5". */
function number(kind) {
  const field = textField(kind.optional, { className: "number", inputMode: kind.type === "integer" ? "numeric" : "decimal" });
  const slider = kind.slider ? sliderFor(kind) : null;
  slider?.input.addEventListener("input", () => (field.value = slider.read()));
  return {
    inputs: slider ? [field, slider.input] : [field],
    show(value) {
      fill(field, String(value ?? ""));
      slider?.show(value);
    },
    read: () => (kind.optional && !field.value.trim() ? null : parseNumber(kind.key, field.value, kind)),
  };
}

function sliderFor({ type, minimum, maximum, exclusiveMinimum, exclusiveMaximum, optional }) {
  const whole = type === "integer";
  const span = (maximum ?? exclusiveMaximum) - (minimum ?? exclusiveMinimum);
  if (!(span <= WIDEST_SLIDER)) return null;
  const margin = whole ? 1 : span / 1000;
  const [low, high] = [minimum ?? exclusiveMinimum + margin, maximum ?? exclusiveMaximum - margin];
  // Sizes and times matter most at their small end, so that end gets more of the track. Angles and shares do not.
  const curve = optional || span <= 1 ? 1 : span > 50 ? 3 : 2;
  // The position before the first step means null.
  const input = make("input", { type: "range", min: optional ? -1 : 0, max: NOTCHES });
  const read = () => {
    if (input.value < 0) return null;
    const value = low + (high - low) * (input.value / NOTCHES) ** curve;
    return clamp(whole ? Math.round(value) : Number(value.toPrecision(3)), low, high);
  };
  const show = (value) => {
    input.ariaValueText = String(value ?? "none");
    if (value === read()) return; // several steps may round to one value, and the arrow keys must get past them
    input.value = value === null ? -1 : NOTCHES * (Math.max(value - low, 0) / (high - low)) ** (1 / curve);
  };
  return { input, read, show };
}
