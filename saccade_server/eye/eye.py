"""The eye: the one place where the stages meet."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from random import Random
from typing import TYPE_CHECKING

import numpy as np

from saccade_server.config import Config
from saccade_server.errors import InputError
from saccade_server.events import Hello
from saccade_server.eye.checks import MAX_SIDE_PX, checked_frame, checked_name, checked_number
from saccade_server.eye.fovea import Fovea
from saccade_server.eye.framer import Framer
from saccade_server.eye.glance import Demand, Glance, Moment
from saccade_server.eye.journal import Journal
from saccade_server.eye.snapshots import SnapshotChooser
from saccade_server.files.frame import Frame
from saccade_server.selection.focus import Focus, Reason
from saccade_server.selection.selector import NOBODY, Selector
from saccade_server.snapshot import Snapshot
from saccade_server.targets import store
from saccade_server.targets.detectors.base import Detect, Submit, run_inline
from saccade_server.targets.detectors.preferences import check_preferred
from saccade_server.targets.detectors.yolo import Yolo
from saccade_server.tracking.locks import LockRequest, check_inside
from saccade_server.tracking.scene import SUBJECT_KINDS, Scene, Track
from saccade_server.tracking.tracker import Tracker
from saccade_server.vision import Attention, Flow, Maps, Motor

if TYPE_CHECKING:
    from saccade_server.targets.hopfield import Blocks, Recognizer
    from saccade_server.targets.lock import LockTrace

FIRST_INTERVAL_S = 1 / 30
MAX_INTERVAL_S = 10.0  # the retina has forgotten everything after a pause this long
DEMAND_S = 1.0  # for which a request through a glance stays in force


@dataclass(frozen=True)
class Insight:
    """A copy of the eye's inner state after a step, for the viewer. A stage that is off gives None."""

    maps: Maps
    lock: "LockTrace | None"
    blocks: "Blocks | None"
    flow: Flow | None
    reason: Reason | None = None  # why a subject has the gaze, or has lost it for a glance


class Eye:
    """Decides where to look, one frame at a time.

    It reads no clock and starts no thread; use it from one thread. Commands take effect in the next step.
    """

    def __init__(self, config: Config | None = None, *, source: str = "eye") -> None:
        self.source = source
        self._config = _checked_config(Config() if config is None else config)
        self._random = Random(self._config.seed)
        self._size = (0, 0)
        self._frames = 0
        self._first_t = self._last_t = 0.0
        self._last_buffer: object = None
        self._attention: Attention | None = None
        self._tracker = Tracker(self._config)
        self._locks = self._tracker.locks
        self._selector = Selector()
        self._demand = Demand()
        self._journal = Journal()
        self._fovea = Fovea(self._journal)
        self._framer = Framer()
        self._recognizer: Recognizer | None = None
        self._snapshots: SnapshotChooser | None = None
        self._snapshot_ids = itertools.count()
        self._labels: tuple[str, ...] = ()  # all that the detector can give, where that is known

    @property
    def config(self) -> Config:
        """The settings. Assign another `Config` to retune the eye between frames."""
        return self._config

    @config.setter
    def config(self, config: Config) -> None:
        _checked_config(config)
        if self._labels:
            check_preferred(config, self._labels, self._config)
        if config.seed != self._config.seed:
            self._random.seed(config.seed)
        self._config = self._tracker.config = config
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
            self._locks.learn(seen)

        if not self._frames:
            self._first_t = t
        dt = min(t - self._last_t, MAX_INTERVAL_S) if self._frames else FIRST_INTERVAL_S
        since_s = self._since_first(t)
        moment = Moment(self.source, self._frames, since_s, captured_at, width, height, self._config)
        new_size = self._size != (width, height)
        self._size = width, height
        self._frames += 1
        self._last_t = t
        glance = self._look(moment, seen, dt, new_size)
        if self._config.framing != "off":
            glance.crop = self._framer.crop(glance)
        # Copy the fovea lazily, except on the first frame or when the caller reuses its buffer.
        if isinstance(frame, np.ndarray):
            buffer = seen.pixels.base
            if (self._last_buffer is None or self._last_buffer is buffer) and frame.flags.writeable:
                _ = glance.fovea
            self._last_buffer = buffer
            if self._snapshots:
                self._snapshots.copy_pixels()
        return glance

    def look(self, x: float, y: float) -> None:
        """Send the gaze to a point, where it stays for a second."""
        point = self._checked_point(x, y)
        if name := self._locks.locked_name(self._fovea.target):
            raise InputError(f"the gaze is locked on {name!r}; release the lock first")
        self._fovea.command = point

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
            None if side is None else checked_number(side, "a lock's size", MAX_SIDE_PX)
            for side in (width, height)
        ]
        if any(side is not None and side < 1 for side in sides):
            raise InputError("a lock's width and height must be at least 1 pixel")
        request = LockRequest(x, y, sides[0] or sides[1], sides[1] or sides[0], checked_name(name), bool(add))
        return self._locks.request(request, self._checked_past(seen))

    def load_target(
        self, path: str | PathLike[str] | bytes, *, name: str | None = None, add: bool = False
    ) -> str:
        """Search for a target that `saccade train` or `save_target` wrote. Gives the name that it gets.

        `path` may also be the bytes of such a file.
        """
        source = path if isinstance(path, bytes) else Path(path)
        return self._locks.load(source, None if name is None else checked_name(name), bool(add))

    def save_target(self, path: str | PathLike[str], *, name: str | None = None) -> None:
        """Store a lock for a later run. `name` says which, of several."""
        store.write(path, self.target_bytes(name))

    def target_bytes(self, name: str | None = None) -> bytes:
        """What `save_target` would write."""
        return self._locks.packed(name)

    def rename_target(self, name: str, *, old: str | None = None) -> None:
        """Change the name that lock events and the saved file carry. `old` says whose, of several."""
        self._locks.rename(checked_name(name), old)

    def release(self, name: str | None = None) -> None:
        """Let go of the target with this name, or of all."""
        self._locks.release(name)

    def use_templates(self, templates: str | PathLike[str] | Mapping[str, np.ndarray] | None) -> None:
        """Recognise patterns at each fixation: a folder of pictures, or pictures by label. None stops."""
        from saccade_server.targets.hopfield import Recognizer

        self._recognizer = None if templates is None else Recognizer(templates)
        self._fovea.recognized = -1

    def use_detector(self, detect: Detect | None) -> None:
        """Track what a detector finds, as subjects. None stops.

        `detect(image)` gets a uint8 BGR picture of any size, and returns rows of
        (left, top, width, height, label, score) in its pixels.
        """
        if detect is not None and not callable(detect):
            raise InputError(f"a detector must be a function of a picture, not {type(detect).__name__}")
        labels = detect.labels if isinstance(detect, Yolo) else ()
        if labels:
            check_preferred(self._config, labels)
        self._labels = labels
        self._tracker.use_detector(detect)

    def use_snapshots(self, on: bool = True) -> None:
        """Put the looks that are worth sending in `Glance.snapshots`. All now in view counts as new."""
        self._snapshots = SnapshotChooser(self._snapshot_ids) if on else None

    def flush_snapshots(self) -> tuple[Snapshot, ...]:
        """The snapshots that still wait for a better frame. Call it after a video's last step."""
        return self._snapshots.flush() if self._snapshots else ()

    def detect_with(self, submit: Submit | None) -> None:
        """Run detectors through `submit`, such as an executor's, so that no step waits for one.

        Frames must then not be refilled, and runs no longer repeat. None runs them within the step again.
        """
        self._tracker.submit = submit or run_inline

    def reset(self) -> None:
        """Forget the scene. The targets, templates and detector stay, and all counters keep rising."""
        self._attention = None
        self._framer = Framer()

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
        fovea = self._fovea
        strayed = fovea.motion_t is not None and self._selector.bodies
        return Insight(
            maps=self._attention.maps(),
            lock=self._locks.trace(fovea.target),
            blocks=self._recognizer.blocks() if self._recognizer else None,
            flow=self._attention.flow(),
            reason=self._selector.focus.reason if fovea.target else "glance" if strayed else None,
        )

    def _look(self, moment: Moment, frame: Frame, dt: float, new_size: bool) -> Glance:
        """One frame's way through the stages: the retina, the tracker, the selector and the fovea."""
        attention = self._attention
        start = attention is None or new_size
        flushed = self.flush_snapshots() if start else ()
        if attention is None or new_size:
            motor = Motor(frame.width, frame.height)
            attention = self._attention = Attention(self._config, motor, self._random)
            self._tracker.reset(moment.t)
            self._selector.reset()
            self._journal.cause = "start"
            self.use_snapshots(self._snapshots is not None)
        attention.see(frame, dt)
        focus = self._selector.focus
        scene = self._tracker.step(frame, moment.t, attention, self._selector.bodies)
        recent_t = moment.t - dt - DEMAND_S
        if self._demand.movers_t > recent_t:
            cause = "pattern" if self._fovea.target else self._journal.cause  # a subject is no mover
            with_flow = self._demand.flow_t > recent_t
            scene = self._tracker.add_movers(scene, frame, attention, cause, focus.lead, with_flow)
        if pose := self._demand.head_pose:
            scene = scene._replace(head_pose=pose.after(scene.camera, frame.width, pose.zoom))
        if scene.tracks or focus is not NOBODY or self._config.prefer:
            focus = self._select(scene, attention)
        fovea = self._fovea
        has_locks = self._locks.in_use
        if has_locks and self._locks.released:
            fovea.end_hold()
        fovea.step(moment, frame, dt, attention, scene, focus, start)
        journal = self._journal
        if has_locks:
            # The events tell it in order: a lock is released, the gaze lands on another, and that is locked.
            released, held = self._locks.take_sightings()
            journal.sight(moment, released)
            fovea.follow_lock(focus)
            journal.sight(moment, held)
        if self._recognizer:
            fovea.recognize(self._recognizer)

        events = journal.close_frame(attention.motor.x, attention.motor.y)
        gaze = *journal.gaze, fovea.mode, attention.direction()
        glance = Glance(moment, frame, gaze, events, (scene, focus, self._demand), new_size)
        glance.cause = journal.cause
        glance.mover = attention.watched_box()
        if scene.tracks:
            glance.subject = fovea.subject
        if has_locks:
            glance.locks = dict(released + held)
        if self._snapshots:
            allowed = [self._labelled(track) for track in focus.group]
            bodies = None if self._preferred() else self._selector.bodies
            fixation = journal.fixations - 1
            ready = self._snapshots.step(moment, frame, scene, attention, allowed, bodies, fixation)
            glance.snapshots = flushed + ready
        return glance

    def _select(self, scene: Scene, attention: Attention) -> Focus:
        """Choose whom to watch, and tell the retina where the subjects are."""
        focus = self._selector.step(scene, self._config, self._preferred(), self._fovea.motion_t is not None)
        attention.avoid([box.xywh for box in self._selector.masked])
        attention.favour([track.box.xywh for track in focus.group if track.kind in SUBJECT_KINDS])
        return focus

    def _preferred(self) -> tuple[str, ...]:
        return self._config.prefer if self._tracker.can_find(self._config.prefer) else ()

    def _labelled(self, track: Track) -> Track:
        """A lock's track has no label, and its snapshot carries the lock's name."""
        if track.kind != "lock":
            return track
        return track._replace(label=self._locks.locked_name(track.id) or "")

    def _since_first(self, t: float) -> float:
        return round((t - self._first_t) * 1e6) / 1e6  # several times quicker than rounding to six places

    def _checked_point(self, x: float, y: float) -> tuple[float, float]:
        x, y = checked_number(x, "x", MAX_SIDE_PX), checked_number(y, "y", MAX_SIDE_PX)
        if self._frames:
            check_inside(x, y, *self._size)
        return x, y

    def _checked_past(self, seen: Iterable[tuple[np.ndarray | Frame, float]]) -> list[tuple[Frame, float]]:
        past = []
        earliest = self._first_t
        for frame, t in seen:
            if not self._frames or not earliest <= checked_number(t, "the time t") <= self._last_t:
                raise InputError("`seen` must hold frames that were stepped, oldest first, each with its t")
            pixels = frame if isinstance(frame, Frame) else Frame(checked_frame(frame))
            past.append((pixels, self._since_first(t)))
            earliest = t
        return past


def _checked_config(config: Config) -> Config:
    if not isinstance(config, Config):
        raise InputError(f"an eye's settings must be a Config, not {type(config).__name__}")
    return config
