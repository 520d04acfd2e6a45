// The pan-tilt head, if the source has one: its switch, its state, and what calibration found.

import { bind } from "../bind.js";
import { $, attempt, capitalised, list, make, write } from "../dom.js";
import { colour, dot, surface } from "../paint.js";
import { command } from "../server.js";
import { on } from "../store.js";
import { percent } from "../words.js";

// The server's message says why the head is waiting or yielding.
const STORIES = {
  connecting: "Connecting to the head.",
  calibrating: "Making a few small moves, to see how the picture follows.",
  watching: "At rest, until there is something to follow.",
  following: "Following",
  returning: "Going home.",
  off: "Following is off: the head moves only by hand.",
  failed: "The head is left alone.",
};
const FOLLOWED = { lock: " the lock.", subject: " a subject.", mover: " something that moves." };

const follow = ({ checked }) => command("PATCH", "api/ptz", { body: { enabled: checked } });

on("ptz", bind($("head-switch"), ({ ptz }) => ($("head-switch").checked = Boolean(ptz?.enabled)), follow));

$("head-calibrate").addEventListener("click", attempt(() => command("POST", "api/ptz/calibrate", { body: { keep_home: true } })));
$("head-resume").addEventListener("click", attempt(async () => {
  $("head-switch").focus({ preventScroll: true }); // the button is about to go
  await follow({ checked: true });
}));

on("ptz", ({ ptz, config, view }) => {
  $("head").hidden = !ptz;
  if (!ptz) return;
  $("head-calibrate").disabled = !ptz.enabled;
  $("head-state").dataset.state = ptz.state;
  write("head-state", ptz.state);
  write("head-story", story(ptz));
  const waits = ptz.enabled && !ptz.by_hand && ptz.resumes_in_s !== null; // the wait begins when the move ends
  $("head-resume").hidden = !waits;
  write("head-wait", waits ? `Following resumes in ${Math.ceil(ptz.resumes_in_s)} s.` : "");
  write("head-address", ptz.address);
  write("head-position", position(ptz.position));
  showCalibration(ptz.calibration);
  if (config) drawTravel(ptz.position, config.ptz_travel, view ? view.height / view.width : 0.75);
});

function story({ state, following, message, by_hand: byHand, preset }) {
  if (byHand && state === "yielding") return preset ? `Going to “${preset}”.` : "Moving by hand.";
  const doing = (STORIES[state] ?? "") + (state === "following" ? (FOLLOWED[following] ?? ".") : "");
  return `${doing} ${capitalised(message).replace(/[^.]$/, "$&.")}`.trim();
}

function position({ pan, tilt, zoom }) {
  const along = (value, less, more) => Math.abs(value) >= 0.05 && `${Math.abs(value).toFixed(1)} ${value < 0 ? less : more}`;
  const away = [along(pan, "left", "right"), along(tilt, "down", "up")].filter(Boolean).join(", ");
  return `${away ? `${away} of home, in picture widths` : "At home"}${zoom > 1.05 ? ` · ${zoom.toFixed(1)}×` : ""}`;
}

function showCalibration(found) {
  const rows = ["pan", "tilt", "zoom"].map((name) => {
    const axis = found?.[name];
    if (!axis) return [name, found ? "not used" : "–", "", ""];
    const speeds = axis.speeds.map(([, speed]) => speed);
    const range = [Math.min(...speeds), Math.max(...speeds)].map((speed) => speed.toFixed(2)).join("–");
    return [name, axis.reversed ? "reversed" : "normal", percent(axis.least_command), range];
  });
  list($("axes"), rows, ([name, ...cells]) =>
    make("tr", {}, make("th", {}, capitalised(name)), ...cells.map((cell) => make("td", {}, cell))));
  write("head-delay", found ? `Delay ${found.delay_s.toFixed(2)} s. Speeds in widths a second.` : "Not calibrated yet");
}

/** The head's whole field of regard, with home as a dot and the present view as a box. */
function drawTravel({ pan, tilt, zoom }, [left, right, up, down], tall) {
  const [context, width, height] = surface($("travel"));
  const [across, high] = [left + right + 1, up + down + tall];
  const scale = Math.min((width - 12) / across, (height - 12) / high);
  const at = (x, y) => [width / 2 + (x + (left - right) / 2) * scale, height / 2 + ((up - down) / 2 - y) * scale];
  context.strokeStyle = colour("edge");
  context.strokeRect(...at(-left - 0.5, up + tall / 2), across * scale, high * scale);
  dot(context, ...at(0, 0), 2, colour("soft"));
  Object.assign(context, { strokeStyle: colour("accent"), lineWidth: 2 });
  context.strokeRect(...at(pan - 0.5 / zoom, tilt + tall / 2 / zoom), scale / zoom, (tall * scale) / zoom);
}
