// The filters and the day, which the address bar holds too.

import { setAddress } from "../api.js";
import { $, list, make, notify } from "../dom.js";
import { on, set, state } from "../store.js";
import { isDay } from "./words.js";

const MENUS = ["source", "label", "zone"];
const NAMES = [...MENUS, "day"];

const filtersFrom = (valueOf) => Object.fromEntries(NAMES.map((name) => [name, valueOf(name) || null]));

export const isFiltered = () => NAMES.some((name) => state.filters[name]);

export function filtersInAddress() {
  const query = new URLSearchParams(location.search);
  const filters = filtersFrom((name) => query.get(name));
  if (!filters.day || isDay(filters.day)) return filters;
  notify(`“${filters.day.slice(0, 40)}” is not a day such as 2026-05-01, so the newest visits are shown`);
  return { ...filters, day: null };
}

on("filters", ({ filters }) => {
  for (const name of NAMES) {
    setAddress(name, filters[name]);
    $(name).classList.toggle("chosen", filters[name] !== null);
  }
  if ($("day").value !== (filters.day ?? "")) $("day").value = filters.day ?? "";
  $("clear").hidden = !isFiltered();
});

on("filters choices", ({ filters, choices }) => {
  for (const name of MENUS) {
    // The chosen value is listed even if no visit has it, so that the menu shows what is in force.
    const values = new Set(["", ...(choices[`${name}s`] ?? []), filters[name] ?? ""]);
    list($(name), [...values], (value) => make("option", { value }, value || `All ${name}s`));
    if ($(name).value !== (filters[name] ?? "")) $(name).value = filters[name] ?? "";
  }
});

$("filters").addEventListener("change", ({ target }) => {
  if (!target.validity.valid) return; // a date that is still being typed
  set({ filters: { ...state.filters, [target.id]: target.value || null } });
});

$("clear").addEventListener("click", () => {
  set({ filters: filtersFrom(() => null) });
  $("days").focus({ preventScroll: true });
});
