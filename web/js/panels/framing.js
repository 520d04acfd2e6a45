// The camera operator: its switch, the shot size and aspect, and the picture that results.

import { link } from "../api.js";
import { bind } from "../bind.js";
import { $ } from "../dom.js";
import { surface } from "../paint.js";
import { tune } from "../server.js";
import { on, onView } from "../store.js";

let shot = "medium"; // the last shot size used, restored when framing is switched on again

function check(group, value) {
  for (const input of $(group).querySelectorAll("input")) input.checked = input.value === value;
}

on("config", bind($("framing"), ({ config }) => ($("framing").checked = config.framing !== "off"), ({ checked }) => tune({ framing: checked ? shot : "off" })));
on("config", bind($("shots"), ({ config }) => check("shots", config.framing), ({ value }) => tune({ framing: value })));
on("config", bind($("aspects"), ({ config }) => check("aspects", config.aspect ?? ""), ({ value }) => tune({ aspect: value || null })));

on("config", ({ config, source }) => {
  if (!config) return;
  const framing = config.framing !== "off";
  if (framing) shot = config.framing;
  $("framing-help").hidden = framing;
  $("framing-body").hidden = !framing;
  $("crop-link").href = link("crop", { source, framed: true });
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
