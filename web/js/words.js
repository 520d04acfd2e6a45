// What the eye is doing, in plain words.

import { hasId, joined } from "./people.js";

/** For each cause of a fixation: its name in the legend, and what the eye is then doing. */
export const CAUSES = {
  motion: ["motion", "Looking where something moved"],
  jitter: ["still detail", "Exploring a still detail"],
  noise: ["nothing to see", "Nothing stands out, so it wanders"],
  command: ["command", "Looking where it was sent"],
  lock: ["lock", "Looking where the target was"],
  pattern: ["subject or pattern", "Centred on a pattern"],
};

/** Why a subject has the gaze. */
const REASONS = {
  speaking: "seems to be speaking",
  newcomer: "has just come in",
  moving: "is moving",
  preferred: "is what you prefer",
  alone: "is the only subject",
  prominent: "stands out most",
};

export const percent = (share) => `${Math.round(share * 100)}%`;

/** All fixations on a subject share one colour, which would otherwise flicker as the subject moves and stops. */
export const toneOf = ({ cause, subject }) => (subject !== undefined && cause !== "lock" ? "pattern" : cause);

export function causeOf({ gaze, fixation }) {
  const cause = { lock: "lock", pursuit: "motion" }[gaze.mode] ?? fixation?.cause ?? "start";
  return toneOf({ cause, subject: gaze.subject });
}

export const nameOf = ({ label, id }) => `${label} ${id}`;

export const watched = ({ subjects, subject }) => joined(subjects).find((each) => hasId(each, subject));

const READING_S = 1.5;
let shownReason = {};

/** Hold each reason for READING_S, because it can change faster than it can be read. */
function steadyReason({ t, gaze: { subject }, insight: { reason } }) {
  const reading = subject === shownReason.subject && t >= shownReason.t && t < shownReason.t + READING_S;
  if (!reading && (subject !== shownReason.subject || reason !== shownReason.reason)) shownReason = { subject, reason, t };
  return shownReason.reason;
}

export function story(view) {
  const { gaze, fixation, lock, locks, recognition, insight } = view;
  const others = locks.length > 1 ? `, one of ${locks.length} targets` : "";
  if (lock?.state === "locked") return `Locked on “${lock.target}”${others}`;
  if (lock?.state === "lost") return `Lost “${lock.target}”${others}, and searching for it`;
  if (lock?.state === "searching") return `Searching for “${lock.target}”${others}`;
  if (recognition) return `Recognised “${recognition.label}”`;
  if (watched(gaze)) {
    const reason = REASONS[steadyReason(view)];
    return `Watching ${nameOf(watched(gaze))}${reason ? `, which ${reason}` : ""}`;
  }
  if (insight.reason === "glance") return "Glancing at something that moved";
  if (gaze.mode === "pursuit") return "Following something that moves";
  if (fixation?.subject !== undefined) return "Looking where a subject was";
  return CAUSES[fixation?.cause]?.[1] ?? "Waiting for something to draw it";
}

/** A line for the log, or nothing for an event that is not listed. */
export function describe(event) {
  const place = `${Math.round(event.x)}, ${Math.round(event.y)}`;
  switch (event.type) {
    case "fixation":
      return `Fixation ${event.id} at ${place}: ${event.subject === undefined ? event.cause : `subject ${event.subject}`}`;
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
