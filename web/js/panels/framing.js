// The camera operator: its switch, the shot size and aspect, and the picture that results.

import { link } from "../api.js";
import { $, attempt } from "../dom.js";
import { surface } from "../paint.js";
import { tune } from "../server.js";
import { on, onView } from "../store.js";

let shot = "medium"; // the last shot size used, restored when framing is switched on again

const send = attempt(tune);

$("framing").addEventListener("change", ({ target }) => send({ framing: target.checked ? shot : "off" }));
$("shots").addEventListener("change", ({ target }) => send({ framing: target.value }));
$("aspects").addEventListener("change", ({ target }) => send({ aspect: target.value || null }));

on("config", ({ config, source }) => {
  const framing = config.framing !== "off";
  if (framing) shot = config.framing;
  $("framing").checked = $("framing-help").hidden = framing;
  $("framing-body").hidden = !framing;
  for (const input of $("shots").querySelectorAll("input")) input.checked = input.value === shot;
  for (const input of $("aspects").querySelectorAll("input")) input.checked = input.value === (config.aspect ?? "");
  $("crop-link").href = link("crop", { source });
});

onView(({ gaze: { crop }, picture, width }) => {
  if (!crop || $("framing-body").hidden) return;
  const [context, across, down] = surface($("framed"));
  const fit = Math.min(across / crop[2], down / crop[3]);
  const size = [crop[2] * fit, crop[3] * fit];
  const cut = crop.map((value) => (value * picture.width) / width);
  context.imageSmoothingQuality = "high";
  context.drawImage(picture, ...cut, (across - size[0]) / 2, (down - size[1]) / 2, ...size);
}, "config");
