// What this browser remembers between visits.

const unstored = new Map(); // stands in for the browser's storage where that is blocked

/** The value that was stored under this name, or null. */
export function load(name) {
  try {
    return unstored.get(name) ?? JSON.parse(localStorage.getItem(name));
  } catch {
    return null;
  }
}

/** Storing null forgets the name. */
export function store(name, value) {
  try {
    if (value === null) localStorage.removeItem(name);
    else localStorage.setItem(name, JSON.stringify(value));
  } catch {
    unstored.set(name, value);
  }
}
