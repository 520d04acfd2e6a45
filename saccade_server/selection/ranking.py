"""Which subject deserves the gaze."""

import math
from collections.abc import Sequence

from saccade_server.config import Config
from saccade_server.geometry import XYWH
from saccade_server.targets.detectors.faces import FACE, PERSON
from saccade_server.tracking.template import TemplateTracker

FACE_LIFE_S, THING_LIFE_S = 60.0, 2.0  # for which one that has moved or spoken counts as alive
LIFELESS = 0.3
SILENT = 0.2  # what a silent face has, to which speech adds up to 1
ADVANTAGE = 1.35  # of the one being watched
SHORTEST_TURN_S = 0.6
TIRING_S = 4.0  # over which a watched thing loses half of its interest to others; a face does not
FACE_OVER_THING = 10.0


def rank(label: str, prefer: Sequence[str]) -> int | None:
    """A label's place among those preferred, or None if it does not draw the eye. A face is a person's."""
    if not prefer:
        return 0
    names = (FACE, PERSON) if label == FACE else (label.lower(),)
    return min((prefer.index(name) for name in names if name in prefer), default=None)


def is_ignored(track: TemplateTracker, config: Config) -> bool:
    return any(
        0 <= track.x - x < width and 0 <= track.y - y < height for x, y, width, height in config.ignore
    )


def is_alive(track: TemplateTracker, t: float) -> bool:
    return t - track.alive_t < (FACE_LIFE_S if track.label == FACE else THING_LIFE_S)


def interest(track: TemplateTracker, t: float, width: int, height: int) -> float:
    """Large, central, alive and speaking things draw the eye most."""
    size = (track.width * track.height / (width * height)) ** 0.25
    offset = (track.x / width - 0.5) ** 2 + 0.5 * (track.y / height - 0.45) ** 2
    worth = size * track.confidence(t) * math.exp(-offset / 0.25)
    life = 1.0 if is_alive(track, t) else LIFELESS
    return worth * (FACE_OVER_THING * (life * SILENT + track.speech.level) if track.label == FACE else life)


def body(track: TemplateTracker, with_limbs: bool) -> XYWH:
    """Where motion is the subject's own: for a face, as far as its hands reach."""
    x, y, width, height = track.x, track.y, track.width, track.height
    if track.label == FACE and with_limbs:
        return x - 2.2 * width, y - height, 4.4 * width, 6 * height
    return x - 0.65 * width, y - 0.6 * height, 1.3 * width, 1.2 * height


class Hysteresis:
    """Stays with a subject until another is clearly more interesting."""

    def __init__(self) -> None:
        self.track: TemplateTracker | None = None
        self._since_t = 0.0

    def among(self, worths: dict[TemplateTracker, float], t: float) -> TemplateTracker | None:
        best, held = max(worths, key=worths.__getitem__, default=None), self.track
        if held and best and held in worths:
            held_s = t - self._since_t
            tired = 1.0 if held.label == FACE else 0.5 ** (held_s / TIRING_S)
            rivals = {track: worth for track, worth in worths.items() if track is not held}
            rival = max(rivals, key=rivals.__getitem__, default=held)
            beaten = held_s >= SHORTEST_TURN_S and worths[rival] > ADVANTAGE * tired * worths[held]
            best = rival if beaten else held
        if best is not held:
            self.track, self._since_t = best, t
        return best
