// What the eye is doing, in plain words.

/** For each cause of a fixation: its name in the legend, and what the eye is then doing. */
export const CAUSES = {
  motion: ["motion", "Looking where something moved"],
  jitter: ["still detail", "Exploring a still detail"],
  noise: ["nothing to see", "Nothing stands out, so it wanders"],
  command: ["command", "Looking where it was sent"],
  lock: ["lock", "Looking where the target was"],
  pattern: ["pattern", "Centred on a pattern"],
};

export const percent = (share) => `${Math.round(share * 100)}%`;

export function causeOf({ gaze, fixation }) {
  return { lock: "lock", pursuit: "motion" }[gaze.mode] ?? fixation?.cause ?? "start";
}

export function story({ gaze, fixation, lock, recognition }) {
  if (lock?.state === "locked") return `Locked on “${lock.target}”`;
  if (lock?.state === "lost") return `Lost “${lock.target}”, and searching for it`;
  if (lock?.state === "searching") return `Searching for “${lock.target}”`;
  if (recognition) return `Recognised “${recognition.label}”`;
  if (gaze.mode === "pursuit") return "Following something that moves";
  return CAUSES[fixation?.cause]?.[1] ?? "Waiting for something to draw it";
}

/** A line for the log, or nothing for an event that is not listed. */
export function describe(event) {
  const place = `${Math.round(event.x)}, ${Math.round(event.y)}`;
  switch (event.type) {
    case "fixation":
      return `Fixation ${event.id} at ${place}: ${event.cause}`;
    case "saccade":
      return `Saccade of ${Math.round(event.amplitude_px)} px after ${event.fixation_duration_s.toFixed(2)} s`;
    case "lock":
      return `Target “${event.target}”: ${event.state}`;
    case "recognition":
      return `Recognised “${event.label}” at ${place}: ${percent(event.confidence)}`;
    case "status":
      return `Source ${event.state}${event.message ? `: ${event.message}` : ""}`;
    case "gap":
      return `Missed ${event.missed} events`;
  }
}
