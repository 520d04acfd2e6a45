// One control for a setting, chosen by its JSON Schema.

import { capitalised, clamp, make } from "./dom.js";

const UNITS = { px: "px", s: "s", deg: "°", hz: "Hz" };
const NAMES = { fov_deg: "field of view", detections_per_s: "detections a second" };
const WIDEST_SLIDER = 1e5;
const NOTCHES = 200;

/** Returns the element and a function that shows a value in it, or null for a kind that has no control. */
export function control(key, schema, send) {
  const kind = schema.anyOf?.find(({ type }) => type !== "null") ?? schema;
  const optional = Boolean(schema.anyOf?.some(({ type }) => type === "null"));
  const array = kind.prefixItems ? point : kind.items?.type === "string" && labels;
  const build = kind.enum ? choice : { boolean: toggle, number, integer: number, string: text, array }[kind.type];
  if (!build) return null;

  const words = key.replace(/^ptz_/, "").split("_");
  const unit = !words.includes("per") && UNITS[words.at(-1)] && UNITS[words.pop()];
  const name = capitalised(NAMES[key] ?? words.join(" "));
  const title = make("span", { id: `title-${key}` }, name, make("span", { className: "note" }, unit ? ` (${unit})` : ""));
  const parts = (schema.description ?? "").replace(" (ptz)", "").split("`").map((part, at) => (at % 2 ? make("code", {}, part) : part));
  const note = make("p", { className: "note", id: `note-${key}` }, ...parts);

  const [inputs, show] = build({ ...kind, key, optional }, send);
  for (const input of inputs) {
    input.setAttribute("aria-labelledby", title.id);
    input.setAttribute("aria-describedby", note.id);
  }
  return [make("div", { className: "setting" }, title, ...inputs, note), show];
}

function toggle(_, send) {
  const input = make("input", { type: "checkbox", role: "switch", onchange: () => send(input.checked) });
  return [[input], (value) => (input.checked = value)];
}

function choice({ key, enum: listed, optional }, send) {
  const values = optional ? [null, ...listed] : listed;
  const inputs = values.map((value) => make("input", { type: "radio", name: key, onchange: () => send(value) }));
  const options = inputs.map((input, at) => make("label", {}, input, String(values[at] ?? "none")));
  const group = make("div", { className: "segments", role: "radiogroup" }, ...options);
  return [[group], (value) => inputs.forEach((input, at) => (input.checked = values[at] === value))];
}

/** A fixed-length list of numbers, typed as in "320, 240". The server validates them. */
function point({ prefixItems, optional }, send) {
  const field = make("input", { type: "text", placeholder: optional ? "none" : "", size: 4 * prefixItems.length });
  const show = guarded([field], (value) => (field.value = value?.join(", ") ?? ""));
  field.onchange = () => send(field.value.match(/[^\s,;[\]()]+/g)?.map((part) => (isNaN(part) ? part : Number(part))) ?? null);
  return [[field], show];
}

function text({ optional }, send) {
  const field = make("input", { type: "text", placeholder: optional ? "none" : "", size: 8, spellcheck: false });
  field.onchange = () => send(field.value.trim() || null);
  return [[field], guarded([field], (value) => (field.value = value ?? ""))];
}

/** Typed as in "person, dog". */
function labels(_, send) {
  const field = make("input", { type: "text", className: "wide", placeholder: "person, dog", spellcheck: false });
  field.onchange = () => send(field.value.split(/[,;]/).map((label) => label.trim()).filter(Boolean));
  return [[field], guarded([field], (value) => (field.value = value.join(", ")))];
}

/** The server's value must not overwrite a value that the user is still editing. */
function guarded(inputs, show) {
  let editing = false;
  for (const input of inputs) {
    for (const type of ["input", "change", "blur"]) input.addEventListener(type, () => (editing = type === "input"));
  }
  return (value) => editing || show(value);
}

function number(kind, send) {
  const whole = kind.type === "integer";
  const field = make("input", { type: "number", step: whole ? 1 : "any", placeholder: kind.optional ? "none" : "" });
  const slider = sliderFor(kind, whole);
  field.onchange = () => send(field.value === "" ? null : field.valueAsNumber);
  if (slider) {
    slider.input.oninput = () => (field.value = slider.read());
    slider.input.onchange = () => send(slider.read());
  }
  const inputs = slider ? [field, slider.input] : [field];
  const show = (value) => {
    field.value = value ?? "";
    slider?.show(value);
  };
  return [inputs, guarded(inputs, show)];
}

function sliderFor({ minimum, maximum, exclusiveMinimum, exclusiveMaximum, optional }, whole) {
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
