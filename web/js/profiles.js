// Switching the profile. The server then resets the settings that profiles control, so this browser keeps
// the values that they had under each profile, and puts them back on return.

import { notify } from "./dom.js";
import { edit } from "./server.js";
import { load, store } from "./storage.js";
import { state } from "./store.js";
import { titleOf } from "./values.js";

const slot = (source, profile) => `saccade tuning ${JSON.stringify([location.pathname, source, profile])}`;

export function switchProfile(profile) {
  const { source, config: shown, changes: { changes }, schema: { profiles, properties } } = state;
  const keys = [...new Set(Object.values(profiles).flatMap(Object.keys))];
  const pick = (valueOf) => Object.fromEntries(keys.map((key) => [key, valueOf(key)]));
  const tuned = (values, name) => keys.filter((key) => values[key] !== (profiles[name][key] ?? properties[key].default));
  const atStart = profile === changes.profile?.start ? pick((key) => (changes[key] ? changes[key].start : shown[key])) : null;
  let restored;

  function changesTo(config) {
    restored = config.profile === profile ? null : (load(slot(source, profile)) ?? atStart);
    return { ...restored, profile };
  }

  return edit(changesTo, (before) => {
    if (before.profile === profile) return;
    store(slot(source, before.profile), pick((key) => before[key]));
    store(slot(source, profile), null);
    const back = restored ? tuned(restored, profile).map(titleOf).join(", ") : "";
    const aside = tuned(before, before.profile).map(titleOf).join(", ");
    const sentences = [
      back && `Your tuning is back: ${back}.`,
      aside && `“${profile}” replaces your tuning of ${aside}. Choose “${before.profile}” again in this browser to get it back.`,
    ];
    if (back || aside) notify(sentences.filter(Boolean).join(" "));
  });
}
