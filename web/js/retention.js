// The limits on stored visits. Lowering one deletes visits, so the user is asked first.

import { confirmed } from "./confirm.js";
import { tune } from "./server.js";
import { state } from "./store.js";
import { counted } from "./values.js";

export const RETENTION = {
  keep_days: (days) => `visits that are older than ${counted(days, "day")}`,
  keep_mb: (megabytes) => `oldest visits, beyond ${megabytes} MB,`,
};

/** A sentence on the visits that this value would delete, or nothing if it deletes none. */
export function visitsLost(key, value) {
  if (!(key in RETENTION && state.changes.kept && value < state.config[key])) return "";
  return value ? `This source's ${RETENTION[key](value)} are deleted for good.` : "All of this source's visits are deleted for good, and no more are stored.";
}

export async function keepVisits(key, value) {
  const { source } = state;
  const loss = visitsLost(key, value);
  if (loss && !(await confirmed(`Keep fewer visits of “${source}”?`, loss, "Delete them"))) return;
  if (source === state.source) await tune({ [key]: value });
}
