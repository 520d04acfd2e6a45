"""One named thing: carried by its picture from frame to frame, and put right by each detection."""

import math

import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.targets.detectors.base import Detection
from saccade_server.targets.detectors.faces import FACE
from saccade_server.tracking.liveness import Liveness
from saccade_server.tracking.mouth_motion import MouthMotion
from saccade_server.tracking.ncc import CELLS, SIDE, WEIGHTS, match, patch_of, template_in
from saccade_server.tracking.scene import Subject
from saccade_server.vision import CameraMotion

LEAST_FIT = 0.6  # below it the picture is no longer the thing's, and the box coasts
CLEAR_FIT = 0.85  # above it nothing hides the thing
PULL = 0.25  # toward where the thing was expected
LEARN_S = 0.4  # time constant with which the template follows a changing look
VELOCITY_S, COAST_S = 0.12, 0.6
PLACE_GAIN, SIZE_GAIN = 0.85, 0.65  # of a detection, against the carried box
MOVING, MOVING_S = 0.35, 0.3  # of its own width in a second; and for how long after it is said to move
DOUBT_S = 4.0  # over which confidence halves while it goes undetected

_RADII = np.hypot(*(np.mgrid[:SIDE, :SIDE] - (SIDE - 1) / 2)).ravel() / (CELLS / 2)
_CORE, _RING = _RADII < 0.7, _RADII > 1.35


class TemplateTracker:
    id = 0  # until it is confirmed

    def __init__(self, seen: Detection, frame: Frame, t: float) -> None:
        self.x, self.y, self.width, self.height, self.label, self.score = seen[:6]
        self.facing, self.mouth = seen.facing, seen.mouth
        self.vx = self.vy = 0.0  # through the scene, in pixels a second
        self.born_t = self.seen_t = self.looked_t = self.read_t = t
        self.moved_t = -math.inf
        self.hits, self.misses, self.best_score = 1, 0, seen.score
        self.scale = 1.0  # of the look that last saw it
        self.fit = 1.0
        self.coasting = False  # whether its picture was lost since the last detection
        self.changed = False  # whether its picture has ever differed, as a photo's does not
        self.speech = MouthMotion()
        self.life = Liveness(seen, frame, t) if seen.label == FACE else None
        self._rest: tuple[float, float] | None = None  # where it was last seen, if still
        self._votes = {seen.label: seen.score}
        self.learn(frame)

    @property
    def region(self) -> tuple[float, float, float, float]:
        """Left, top, width and height."""
        return self.x - self.width / 2, self.y - self.height / 2, self.width, self.height

    @property
    def alive_t(self) -> float:
        """When it last showed that it is no picture, or for a thing, that it is not parked."""
        return self.life.shown_t if self.life else self.moved_t

    def learn(self, frame: Frame, x: float | None = None, y: float | None = None) -> None:
        """Take the picture under the box as the thing's own."""
        self._patch = self._cut(frame, self.x if x is None else x, self.y if y is None else y)
        self._template, self._aligned = template_in(self._patch).copy(), x is None

    def move_with(self, camera: CameraMotion) -> None:
        (self.x, self.y), self._rest = (
            camera.warp_point(self.x, self.y),
            self._rest and camera.warp_point(*self._rest),
        )
        if self.life:
            self.life.move_with(camera)
        self.width, self.height = self.width * camera.zoom, self.height * camera.zoom

    def place_at(self, t: float) -> tuple[float, float]:
        ahead_s = min(t - self.read_t, COAST_S)
        return self.x + self.vx * ahead_s, self.y + self.vy * ahead_s

    def read(self, frame: Frame, t: float) -> None:
        """Find it in this frame, near where it should be."""
        if (dt := t - self.read_t) <= 0:
            return
        (x, y), self.read_t = self.place_at(t), t
        patch = self._cut(frame, x, y)
        if not self.changed and np.array_equal(patch, self._patch):
            return
        self.changed = True
        if self.life:
            self.life.watch(frame, t, self.speech.level if self.fit > CLEAR_FIT and not self.misses else 0.0)
        dx, dy, self.fit = match(patch, self._template, WEIGHTS, PULL)
        if self.fit < LEAST_FIT:
            slowed = math.exp(-dt / COAST_S)
            self.x, self.y, self.vx, self.vy = x, y, self.vx * slowed, self.vy * slowed
            self.coasting, self._aligned = True, False
            self.speech.fade(dt)
            return
        dx, dy = dx * self.width / CELLS, dy * self.height / CELLS
        gain = (1 - math.exp(-dt / VELOCITY_S)) / dt
        self.x, self.y, self.vx, self.vy = x + dx, y + dy, self.vx + gain * dx, self.vy + gain * dy
        self._note_speed(t)
        before, self._patch = self._patch, self._cut(frame, self.x, self.y)
        self._template += (1 - math.exp(-dt / LEARN_S)) * (template_in(self._patch) - self._template)
        if self.mouth and self._aligned and self.fit > CLEAR_FIT and not self.misses:
            self.speech.update(before, self._patch, self.mouth, dt)
        else:
            self.speech.fade(dt)
        self._aligned = True

    def correct(self, seen: Detection, then: tuple[float, float], frame: Frame, t: float) -> None:
        """Take a detection in the frame of time `t`, in which the box was at `then`."""
        gain = 1.0 if self.coasting or self.misses else PLACE_GAIN
        dx, dy = gain * (seen.x - then[0]), gain * (seen.y - then[1])
        if self.coasting:
            since_s = max(t - self.seen_t, 0.1)
            self.vx, self.vy = self.vx + 0.5 * dx / since_s, self.vy + 0.5 * dy / since_s
            self._note_speed(t)
        self.x, self.y = self.x + dx, self.y + dy
        self.width += SIZE_GAIN * (seen.width - self.width)
        self.height += SIZE_GAIN * (seen.height - self.height)
        self.facing, self.mouth = self.facing + 0.6 * (seen.facing - self.facing), seen.mouth
        self.note(seen, t)
        if self.life:
            self.life.detected(seen, frame, t)
        self.coasting = False
        self._rest = None if self.is_moving(t) and self.alive_t > t - 1 else (self.x, self.y)
        self.learn(frame, *(() if t == self.read_t else (then[0] + dx, then[1] + dy)))

    def note(self, seen: Detection, t: float) -> None:
        """It is still there."""
        self.seen_t = self.looked_t = t
        self.hits, self.misses, self.best_score = self.hits + 1, 0, max(self.best_score, seen.score)
        self.score += 0.5 * (seen.score - self.score)
        if len(self._votes) > 1 or seen.label != self.label:
            self._votes = {label: 0.8 * vote for label, vote in self._votes.items() if vote > 0.05}
        self._votes[seen.label] = min(self._votes.get(seen.label, 0.0) + seen.score, 4.0)
        self.label = max(self._votes, key=self._votes.__getitem__)

    def return_to_rest(self) -> None:
        """One that sat still is expected back where it sat, wherever something passing dragged its box."""
        if self._rest:
            (self.x, self.y), self.vx, self.vy = self._rest, 0.0, 0.0

    def is_moving(self, t: float) -> bool:
        return t - self.moved_t < MOVING_S

    def as_subject(self, x: float, y: float, t: float, preferred: bool, interest: float) -> Subject:
        how = self.is_moving(t), preferred, interest, self.speech.level, self.facing
        return Subject(self.id, self.label, x, y, self.width, self.height, self.confidence(t), *how)

    def confidence(self, t: float) -> float:
        return self.score * 0.5 ** ((t - self.seen_t) / DOUBT_S) if self.misses else self.score

    def stands_out(self, frame: Frame) -> bool:
        """Whether something still fills the box: its middle is even, and unlike what is round it."""
        patch = self._cut(frame, self.x, self.y)
        core, ring = patch[_CORE], patch[_RING]
        return bool(np.median(np.abs(ring - core.mean())) > 15 + 1.5 * core.std())

    def _note_speed(self, t: float) -> None:
        if math.hypot(self.vx, self.vy) > MOVING * self.width:
            self.moved_t = t

    def _cut(self, frame: Frame, x: float, y: float) -> np.ndarray:
        return patch_of(frame, x, y, self.width / CELLS, self.height / CELLS)


def warm_up() -> None:
    """Reach every kernel of a track, which a made-up scene would not: it shows no face."""
    frame = Frame(np.zeros((SIDE, SIDE), np.uint8))
    patch = patch_of(frame, 0.0, 0.0, 1.0, 1.0)
    match(patch, template_in(patch).copy(), WEIGHTS, PULL)
    MouthMotion().update(patch, patch, (0.0, 0.0), 1.0)
