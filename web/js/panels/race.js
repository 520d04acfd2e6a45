// The colliculus's strongest activity against its threshold, with a mark at each saccade.

import { $, write } from "../dom.js";
import { onEvent } from "../history.js";
import { colour, dot, line, surface } from "../paint.js";
import { onView } from "../store.js";
import { toneOf } from "../words.js";

const SPAN_S = 6;

let samples = [];
let ceiling = 0;

onEvent(({ type }) => type === "forget" && (samples = []));

onView(({ t, past, gaze, insight: { maps } }) => {
  const free = gaze.subject === undefined ? "The eye may jump when" : "On a subject: the eye may glance away when";
  write("race-rule", gaze.mode === "lock" ? "Locked: the eye stays even if" : free);
  samples = samples.filter((sample) => sample.t < t && sample.t > t - SPAN_S - 1);
  samples.push({ t, peak: maps.colliculus.max, threshold: maps.threshold });
  // The scale grows at once but shrinks slowly, so that the curves do not jitter.
  const highest = Math.max(1e-9, ...samples.flatMap(({ peak, threshold }) => [peak, threshold]));
  ceiling = Math.max(highest, Math.min(ceiling * 0.97, highest * 4));

  const [context, width, height] = surface($("race"));
  const x = (then) => (width - 8) * (1 - (t - then) / SPAN_S);
  const y = (value) => height - 3 - (height - 16) * Math.sqrt(Math.max(value, 0) / ceiling);
  const curve = (key) => samples.map((sample) => [x(sample.t), y(sample[key])]);

  for (const fixation of past.fixation) {
    line(context, [[x(fixation.t), 7], [x(fixation.t), height]], `${colour(toneOf(fixation))}50`, 1);
    dot(context, x(fixation.t), 7, 3, colour(toneOf(fixation)));
  }
  line(context, curve("peak"), colour("activity"), 1.75);
  context.lineTo(x(t), height);
  context.lineTo(x(samples[0].t), height);
  Object.assign(context, { fillStyle: `${colour("activity")}28` }).fill();
  line(context, curve("threshold"), colour("text"), 1.25);
  dot(context, x(t), y(maps.colliculus.max), 3, colour("activity"));
});
