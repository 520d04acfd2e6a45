"""The eye: the one place where attention, the target lock and the recogniser meet."""

import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from random import Random
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from saccade_server.config import Config
from saccade_server.errors import InputError
from saccade_server.events import Cause, Hello, Mode
from saccade_server.frames import MOST_SIDE_PX, check_inside, checked_frame, checked_number
from saccade_server.glance import Glance, Moment
from saccade_server.insight import Insight
from saccade_server.journal import Journal
from saccade_server.vision.attention import Attention
from saccade_server.vision.motor import Motor

if TYPE_CHECKING:
    from saccade_server.targets.lock import Sighting, TargetLock
    from saccade_server.targets.recognizer import Recognizer

FIRST_INTERVAL_S = 1 / 30
LONGEST_INTERVAL_S = 10.0  # every memory of the eye is shorter than a pause this long
COMMAND_HOLD_S = 1.0  # the gaze stays where it was sent
LOST_HOLD_S = 0.7  # and where a target vanished, as it often comes back there
RECOGNITION_RETRY_S = 0.25
MOST_NAME_CHARACTERS = 100


class _Lesson(NamedTuple):
    """A lock that waits for the next frame to learn from."""

    x: float
    y: float
    width: float | None
    height: float | None
    name: str


class Eye:
    """Decides where to look, one frame at a time.

    It keeps no clock and starts no thread: use it from one. Commands take effect in the next step.
    """

    def __init__(self, config: Config | None = None, *, source: str = "eye") -> None:
        self.source = source
        self._config = _checked_config(Config() if config is None else config)
        self._random = Random(self._config.seed)
        self._journal = Journal()
        self._attention: Attention | None = None
        self._size = (0, 0)
        self._frames = 0
        self._first_t = self._last_t = 0.0
        self._last_buffer: object = None
        self._landed = False
        self._look: tuple[float, float] | None = None
        self._lesson: _Lesson | None = None
        self._lock: TargetLock | None = None
        self._sighting: Sighting | None = None
        self._released: tuple[str, Sighting] | None = None
        self._recognizer: Recognizer | None = None
        self._recognize_at = 0.0
        self._held_until = -math.inf

    @property
    def config(self) -> Config:
        """The settings. Assign another `Config` to retune the eye between frames."""
        return self._config

    @config.setter
    def config(self, config: Config) -> None:
        if _checked_config(config).seed != self._config.seed:
            self._random.seed(config.seed)
        self._config = config
        if self._attention:
            self._attention.retune(config)

    def step(self, frame: np.ndarray, t: float, *, captured_at: float | None = None) -> Glance:
        """Look at a uint8 grey, BGR or BGRA frame, taken at `t` seconds on any steady clock."""
        pixels, t = checked_frame(frame), checked_number(t, "the time t")
        if self._frames and t < self._last_t:
            raise InputError(f"the time t went back from {self._last_t:g} to {t:g}; it must keep rising")
        if captured_at is not None:
            captured_at = checked_number(captured_at, "captured_at")
        height, width = pixels.shape[:2]
        if self._lesson:
            self._learn(self._lesson, pixels)

        if not self._frames:
            self._first_t = t
        dt = min(t - self._last_t, LONGEST_INTERVAL_S) if self._frames else FIRST_INTERVAL_S
        moment = Moment(
            self.source, self._frames, round(t - self._first_t, 6), captured_at, width, height, self._config
        )
        new_size = self._size != (width, height)
        self._frames, self._last_t, self._size, self._landed = self._frames + 1, t, (width, height), False

        attention = self._attention
        if attention is None or new_size:
            attention = self._attention = Attention(self._config, Motor(width, height), self._random)
            attention.see(pixels, dt, free=False)
            self._land(moment, attention, "start", 0.0)
        elif landing := attention.see(pixels, dt, free=moment.t >= self._held_until and not self._look):
            self._land(moment, attention, *landing)
        if self._look:
            attention.send(pixels, *self._look)
            self._look, self._held_until = None, moment.t + COMMAND_HOLD_S
            self._land(moment, attention, "command", 1.0)
        if self._released:
            self._journal.sight(moment, *self._released)
            self._released = None
        if self._lock:
            self._follow(self._lock, moment, attention, pixels)
        if self._recognizer and moment.t >= self._recognize_at:
            self._recognize(self._recognizer, moment, attention, pixels)

        journal = self._journal
        pending, seq = journal.close_frame(attention.motor.x, attention.motor.y)
        gaze = *journal.gaze, self._mode(attention), attention.direction()
        glance = Glance(moment, pixels, gaze, pending, seq, new_size)
        # The crop waits until it is read, unless the caller refills one buffer, or might yet turn out to.
        if frame.flags.writeable and (self._last_buffer is None or self._last_buffer is pixels.base):
            _ = glance.fovea
        self._last_buffer = pixels.base
        return glance

    def look(self, x: float, y: float) -> None:
        """Send the gaze to a point, where it stays for a second."""
        point = self._checked_point(x, y)
        if self._lock and self._is_locked():
            raise InputError(f"the gaze is locked on {self._lock.name!r}; release the lock first")
        self._look = point

    def lock(
        self,
        x: float,
        y: float,
        width: float | None = None,
        height: float | None = None,
        *,
        name: str = "target",
    ) -> None:
        """Lock on what is centred at (x, y) in the next frame. With no size, the eye chooses one."""
        x, y = self._checked_point(x, y)
        sides = [
            None if side is None else checked_number(side, "a lock's size", MOST_SIDE_PX)
            for side in (width, height)
        ]
        if any(side is not None and side < 1 for side in sides):
            raise InputError("a lock's width and height must be at least 1 pixel")
        self._lesson = _Lesson(x, y, sides[0] or sides[1], sides[1] or sides[0], _checked_name(name))

    def load_target(self, path: str | PathLike[str]) -> None:
        """Search for a target that `saccade train` or `save_target` wrote."""
        from saccade_server.targets.lock import TargetLock

        self._replace_lock(TargetLock.load(Path(path)))

    def save_target(self, path: str | PathLike[str]) -> None:
        """Store the current lock for a later run."""
        if self._lock is None:
            raise InputError("there is no target to save; lock on something and step once first")
        self._lock.save(Path(path))

    def rename_target(self, name: str) -> None:
        """Change the name that lock events and the saved file carry."""
        if self._lesson:
            self._lesson = self._lesson._replace(name=_checked_name(name))
        elif self._lock:
            self._lock.name = _checked_name(name)
        else:
            raise InputError("there is no target to name; lock on something first")

    def release(self) -> None:
        """Let go of the target, if there is one."""
        self._replace_lock(None)

    def use_templates(self, templates: str | PathLike[str] | Mapping[str, np.ndarray] | None) -> None:
        """Recognise patterns at each fixation: a folder of pictures, or pictures by label. None stops."""
        from saccade_server.targets.recognizer import Recognizer

        self._recognizer = None if templates is None else Recognizer(templates)
        self._recognize_at = 0.0

    def reset(self) -> None:
        """Forget the scene. The target and templates stay, and all counters keep rising."""
        self._attention = None

    def hello(self, fps: float | None = None) -> Hello:
        """The event that introduces this eye's source, at the size of the last frame."""
        width, height = self._size
        return Hello(source=self.source, width=width, height=height, fps=fps, profile=self._config.profile)

    def inspect(self) -> Insight:
        """A copy of the inner maps, for the viewer."""
        if self._attention is None:
            raise InputError("the eye has seen no frame yet; call step first")
        return Insight(
            maps=self._attention.maps(),
            lock=self._lock.trace() if self._lock else None,
            blocks=self._recognizer.blocks() if self._recognizer else None,
            flow=self._attention.flow(),
        )

    def _checked_point(self, x: float, y: float) -> tuple[float, float]:
        x, y = checked_number(x, "x", MOST_SIDE_PX), checked_number(y, "y", MOST_SIDE_PX)
        if self._frames:
            check_inside(x, y, *self._size)
        return x, y

    def _is_locked(self) -> bool:
        return self._sighting is not None and self._sighting.state == "locked"

    def _mode(self, attention: Attention) -> Mode:
        if self._is_locked():
            return "lock"
        if self._landed:
            return "saccade"
        return "pursuit" if attention.pursuing else "hold"

    def _land(self, moment: Moment, attention: Attention, cause: Cause, strength: float) -> None:
        motor = attention.motor
        self._journal.land(moment, motor.x, motor.y, cause, strength, attention.direction())
        self._landed = cause != "start"
        self._recognize_at = 0.0

    def _learn(self, lesson: _Lesson, pixels: np.ndarray) -> None:
        from saccade_server.targets.lock import TargetLock

        self._lesson = None  # a refused lesson must not fail every later frame too
        check_inside(lesson.x, lesson.y, pixels.shape[1], pixels.shape[0])
        self._replace_lock(TargetLock.teach(pixels, *lesson[:4], name=lesson.name))

    def _replace_lock(self, lock: "TargetLock | None") -> None:
        if self._lock and self._sighting:
            self._released = self._lock.name, self._sighting._replace(state="released", confidence=0.0)
            self._held_until = -math.inf
        self._lock, self._lesson, self._sighting = lock, None, None

    def _follow(self, lock: "TargetLock", moment: Moment, attention: Attention, pixels: np.ndarray) -> None:
        was_locked = self._is_locked() and not attention.fresh
        sighting = self._sighting = lock.step(pixels, moment.t, attention.proposals)
        if sighting.state == "locked":
            self._held_until = moment.t + LOST_HOLD_S
            if was_locked:
                attention.carry(pixels, float(sighting.x), float(sighting.y))
            else:
                attention.send(pixels, float(sighting.x), float(sighting.y))
                self._land(moment, attention, "lock", float(sighting.confidence))
        self._journal.sight(moment, lock.name, sighting)

    def _recognize(
        self, recognizer: "Recognizer", moment: Moment, attention: Attention, pixels: np.ndarray
    ) -> None:
        motor = attention.motor
        match = recognizer.recognize(pixels, motor.x, motor.y)
        if match.label is None:
            self._recognize_at = moment.t + RECOGNITION_RETRY_S
            return
        if not self._is_locked() and math.hypot(match.x - motor.x, match.y - motor.y) >= 1:
            attention.carry(pixels, float(match.x), float(match.y))
            self._land(moment, attention, "pattern", float(match.confidence))
        self._journal.recognise(moment, match.label, match)
        self._recognize_at = math.inf  # once for each fixation


def _checked_config(config: Config) -> Config:
    if not isinstance(config, Config):
        raise InputError(f"an eye's settings must be a Config, not {type(config).__name__}")
    return config


def _checked_name(name: str) -> str:
    if not isinstance(name, str) or not name.isprintable() or not 0 < len(name) <= MOST_NAME_CHARACTERS:
        raise InputError(f"a lock's name must be 1 to {MOST_NAME_CHARACTERS} printable characters")
    return name


def warm_up(config: Config) -> None:
    """Compile, or load from the cache, the kernels that `step` needs with these settings."""
    scene = np.random.default_rng(0).integers(0, 256, (48, 64, 3), np.uint8)
    eye = Eye(config.changed({"when_still": "explore", "ignore": ()}))
    for tick in range(40):
        frame = scene.copy()
        frame[16:32, min(tick, 8) * 4 :][:, :16] = 255
        eye.step(frame, tick / 5)
    eye.step(np.roll(scene, 2, axis=1), 8.0)  # the camera moves


def warm_up_extras() -> None:
    """The same for the stages that can be switched on later. Slow when nothing is cached."""
    from saccade_server.targets import lock, recognizer

    lock.warm_up()
    recognizer.warm_up()
    warm_up(Config(profile="paper", cortex=True))
    warm_up(Config(cortex=True))  # the default profile's kernels too
