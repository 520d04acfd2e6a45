"""The eye: the one place where the stages meet."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from random import Random

import numpy as np

from saccade_server.config import Config
from saccade_server.errors import InputError
from saccade_server.events import Hello
from saccade_server.eye.bids import Arbiter
from saccade_server.eye.checks import MOST_SIDE_PX, check_inside, checked_frame, checked_name, checked_number
from saccade_server.eye.framer import Framer
from saccade_server.eye.glance import Glance, Moment
from saccade_server.eye.insight import Insight
from saccade_server.eye.journal import Journal
from saccade_server.eye.locks import Locks, Request
from saccade_server.eye.patterns import Patterns, centring
from saccade_server.eye.subjects import Subjects
from saccade_server.files.frame import Frame
from saccade_server.targets.detectors.base import Detect, Submit, at_once
from saccade_server.vision import Attention, Bid, Claim, Motor

FIRST_INTERVAL_S = 1 / 30
LONGEST_INTERVAL_S = 10.0  # every memory of the eye is shorter than a pause this long
COMMAND_HOLD_S = 1.0  # the gaze stays where it was sent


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
        self._arbiter = Arbiter(self._journal)
        self._command: Bid | None = None
        self._locks = Locks(self._journal)
        self._subjects = Subjects()
        self._framer = Framer()
        self._patterns: Patterns | None = None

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

    @property
    def targets(self) -> list[str]:
        """The names of the locks, oldest first."""
        return self._locks.names

    def step(self, frame: np.ndarray | Frame, t: float, *, captured_at: float | None = None) -> Glance:
        """Look at a uint8 grey, BGR or BGRA frame, taken at `t` seconds on any steady clock."""
        seen = frame if isinstance(frame, Frame) else Frame(checked_frame(frame))
        t = checked_number(t, "the time t")
        if self._frames and t < self._last_t:
            raise InputError(f"the time t went back from {self._last_t:g} to {t:g}; it must keep rising")
        if captured_at is not None:
            captured_at = checked_number(captured_at, "captured_at")
        width, height = seen.width, seen.height
        if self._locks.in_use:
            self._locks.learn(seen, self._box_at)

        if not self._frames:
            self._first_t = t
        dt = min(t - self._last_t, LONGEST_INTERVAL_S) if self._frames else FIRST_INTERVAL_S
        moment = Moment(
            self.source, self._frames, self._since_first(t), captured_at, width, height, self._config
        )
        new_size = self._size != (width, height)
        self._frames, self._last_t, self._size = self._frames + 1, t, (width, height)

        attention, start = self._attention, None
        if attention is None or new_size:
            attention = self._attention = Attention(self._config, Motor(width, height), self._random)
            start = Bid(*attention.motor.start, "start", Claim.HOLD)
            self._subjects.reset()
        attention.see(seen, dt)
        self._take_bids(moment, seen, dt, attention, start)

        journal = self._journal
        pending, seq = journal.close_frame(attention.motor.x, attention.motor.y)
        gaze = *journal.gaze, self._arbiter.mode, attention.direction()
        glance = Glance(moment, seen, gaze, pending, seq, new_size)
        glance.cause, glance.camera, glance.mover = journal.cause, attention.camera, attention.watched_box()
        if self._arbiter.subjects:
            glance.subjects, glance.subject = self._arbiter.subjects, self._arbiter.subject
        if journal.sightings:
            glance.locks, journal.sightings = journal.sightings, {}
        if self._config.framing != "off":
            glance.crop = self._framer.crop(glance)
        # The fovea waits until it is read, unless the caller refills one buffer, or might yet turn out to.
        if isinstance(frame, np.ndarray):
            buffer = seen.pixels.base
            if frame.flags.writeable and (self._last_buffer is None or self._last_buffer is buffer):
                _ = glance.fovea
            self._last_buffer = buffer
        return glance

    def look(self, x: float, y: float) -> None:
        """Send the gaze to a point, where it stays for a second."""
        point = self._checked_point(x, y)
        if holder := self._locks.holder:
            raise InputError(f"the gaze is locked on {holder!r}; release the lock first")
        self._command = Bid(
            *point, "command", Claim.HOLD, strength=1.0, hold_s=COMMAND_HOLD_S, interrupts=True
        )

    def lock(
        self,
        x: float,
        y: float,
        width: float | None = None,
        height: float | None = None,
        *,
        name: str = "target",
        add: bool = False,
        seen: Iterable[tuple[np.ndarray | Frame, float]] = (),
    ) -> str:
        """Lock on what is centred at (x, y) in the next frame. With no size, the eye chooses one.

        `add` keeps the other targets. `seen` is for a place chosen in an earlier frame: that frame and those
        since, each with the `t` that it was stepped at. Gives the name that the target gets.
        """
        x, y = self._checked_point(x, y)
        sides = [
            None if side is None else checked_number(side, "a lock's size", MOST_SIDE_PX)
            for side in (width, height)
        ]
        if any(side is not None and side < 1 for side in sides):
            raise InputError("a lock's width and height must be at least 1 pixel")
        request = Request(x, y, sides[0] or sides[1], sides[1] or sides[0], checked_name(name), bool(add))
        return self._locks.ask(request, self._checked_past(seen), self._box_at)

    def load_target(self, path: str | PathLike[str], *, name: str | None = None, add: bool = False) -> str:
        """Search for a target that `saccade train` or `save_target` wrote. Gives the name that it gets."""
        return self._locks.load(Path(path), None if name is None else checked_name(name), bool(add))

    def save_target(self, path: str | PathLike[str], *, name: str | None = None) -> None:
        """Store a lock for a later run. `name` says which, of several."""
        self._locks.save(Path(path), name)

    def rename_target(self, name: str, *, old: str | None = None) -> None:
        """Change the name that lock events and the saved file carry. `old` says whose, of several."""
        self._locks.rename(checked_name(name), old)

    def release(self, name: str | None = None) -> None:
        """Let go of the target with this name, or of all."""
        self._locks.release(name)

    def use_templates(self, templates: str | PathLike[str] | Mapping[str, np.ndarray] | None) -> None:
        """Recognise patterns at each fixation: a folder of pictures, or pictures by label. None stops."""
        from saccade_server.targets.hopfield import Recognizer

        self._patterns = None if templates is None else Patterns(Recognizer(templates))

    def use_detector(self, detect: Detect | None) -> None:
        """Keep what a detector names as subjects. None stops.

        `detect(image)` gets a uint8 BGR picture of any size, and returns rows of
        (left, top, width, height, label, score) in its pixels.
        """
        if detect is not None and not callable(detect):
            raise InputError(f"a detector must be a function of a picture, not {type(detect).__name__}")
        self._subjects.finder.use(detect)

    def detect_with(self, submit: Submit | None) -> None:
        """Run detectors through `submit`, such as an executor's, so that no step waits for one.

        Frames must then not be refilled, and runs no longer repeat. None runs them within the step again.
        """
        self._subjects.finder.submit = submit or at_once

    def reset(self) -> None:
        """Forget the scene. The targets, templates and detector stay, and all counters keep rising."""
        self._attention, self._framer = None, Framer()

    def hello(self, fps: float | None = None) -> Hello:
        """The event that introduces this eye's source, at the size of the last frame."""
        width, height = self._size
        return Hello(source=self.source, width=width, height=height, fps=fps, profile=self._config.profile)

    def sees_motion(self) -> bool:
        """Whether something in the last frame moves that could draw the eye, whoever has the gaze."""
        return self._attention is not None and self._attention.sees_motion()

    def inspect(self) -> Insight:
        """A copy of the inner maps, for the viewer."""
        if self._attention is None:
            raise InputError("the eye has seen no frame yet; call step first")
        return Insight(
            maps=self._attention.maps(),
            lock=self._locks.trace(),
            blocks=self._patterns.recognizer.blocks() if self._patterns else None,
            flow=self._attention.flow(),
            reason=self._subjects.reason(self._arbiter.winner),
        )

    def _since_first(self, t: float) -> float:
        return round((t - self._first_t) * 1e6) / 1e6  # several times quicker than rounding to six places

    def _box_at(self, frame: Frame, x: float, y: float) -> tuple[float, float, float, float] | None:
        return self._subjects.box_at(frame, x, y, self._config.faces)

    def _checked_point(self, x: float, y: float) -> tuple[float, float]:
        x, y = checked_number(x, "x", MOST_SIDE_PX), checked_number(y, "y", MOST_SIDE_PX)
        if self._frames:
            check_inside(x, y, *self._size)
        return x, y

    def _checked_past(self, seen: Iterable[tuple[np.ndarray | Frame, float]]) -> list[tuple[Frame, float]]:
        past, earliest = [], self._first_t
        for frame, t in seen:
            if not self._frames or not earliest <= checked_number(t, "the time t") <= self._last_t:
                raise InputError("`seen` must hold frames that were stepped, oldest first, each with its t")
            pixels = frame if isinstance(frame, Frame) else Frame(checked_frame(frame))
            past.append((pixels, self._since_first(t)))
            earliest = t
        return past

    def _take_bids(
        self, moment: Moment, frame: Frame, dt: float, attention: Attention, start: Bid | None
    ) -> None:
        arbiter, journal, locks, subjects = self._arbiter, self._journal, self._locks, self._subjects
        if locks.in_use and locks.just_released:
            arbiter.end_hold()
        arbiter.open(moment, frame, dt, attention)
        naming = moment.config.faces or subjects.finder.is_on
        arbiter.subjects = subjects.see(moment, frame, attention) if naming else ()
        if start or self._command:
            arbiter.choose(start)
            arbiter.choose(self._command)
            self._command = None
        if arbiter.is_free:  # the colliculus spends its evidence in making a bid
            bid = subjects.bid(moment, attention, dt, arbiter.last_owner) if naming else attention.bid(dt)
            if bid:
                arbiter.choose(bid)
        if locks.in_use:
            arbiter.choose(locks.step(moment, frame, attention, arbiter.last_owner, arbiter.subjects))
            locks.report(moment)
        patterns, motor = self._patterns, attention.motor
        if patterns and (match := patterns.match(frame, moment.t, motor, journal.fixations)):
            arbiter.choose(centring(match, motor))
            journal.recognise(moment, match)
            patterns.settle(journal.fixations)


def _checked_config(config: Config) -> Config:
    if not isinstance(config, Config):
        raise InputError(f"an eye's settings must be a Config, not {type(config).__name__}")
    return config
