"""The head's state machine. On each frame it decides to obey a hand, calibrate, follow, wait or go home."""

import math
from typing import TYPE_CHECKING

from saccade_server.errors import InputError, UnavailableError
from saccade_server.ptz import commissioning, moves
from saccade_server.ptz.arrows import Arrows, checked_shares
from saccade_server.ptz.calibration import Script
from saccade_server.ptz.follower import Follower
from saccade_server.ptz.hand import MOVE_S, Centre, GoTo, HandCommand, PresetRecorder, Turn
from saccade_server.ptz.head import AXES, FINE_STEPS, STOP, ZOOM, Speeds, Steps
from saccade_server.ptz.mount import REST, Mount
from saccade_server.ptz.odometry import Odometry
from saccade_server.ptz.presets import HOME, Preset
from saccade_server.ptz.response import Response
from saccade_server.ptz.status import Following, State

if TYPE_CHECKING:
    from saccade_server.eye import Glance

OTHER_ZOOM = 0.1  # as a logarithm: a view whose zoom differs by more needs the zoom motor
OWN_MOTION_S = 3.0  # after a hand's move, for which the picture's motion may still be that move's
BY_HAND = "it is being steered by hand"
BY_ANOTHER = "someone else has moved the camera"
NO_EGO_MOTION = "a head needs the default profile's periphery, which measures the camera's motion"


class Pilot:
    """Give `step` every glance of the camera that the head carries. Time is the glances' own.

    The states are written as one generator, `_run`, which yields the speeds for each frame. Replacing that
    generator abandons whatever the head was doing.
    """

    def __init__(self, steps: Steps = FINE_STEPS) -> None:
        self.state: State = "calibrating"
        self.message = ""
        self.following: Following | None = None
        self.enabled = True  # whether it follows; a hand is obeyed either way
        self.call_s = 0.0  # how long the head takes to accept a command
        self.is_head_busy = False  # with some other call, which would delay a calibration's pulses
        self.mount = Mount(steps)
        self.command: HandCommand | None = None  # the one being carried out
        self.preset: str | None = None  # that it was last sent to, until it leaves
        self.recorder = PresetRecorder(self.mount)
        self.is_located = True  # false after a restart, until the pose has been looked for
        self._calibrator = commissioning.Calibrator(self.mount)
        self._follower = Follower(self.mount, self._enter)
        self._failure: str | None = None
        self._yield_until_t = -math.inf
        self._yield_reason = BY_HAND
        self._needs_zoom = False  # a hand has zoomed, so the way home takes the zoom motor
        self._arrows = Arrows(self.mount)
        self._is_home_provisional = False  # it was marked while off, and no hand has relied on it
        self._must_resend = False
        self._limits: object = None  # the settings that the pose was last checked against
        self._has_seen = False
        self._restart()

    @property
    def speeds(self) -> Speeds:
        return self.mount.speeds

    @property
    def odometry(self) -> Odometry:
        return self.mount.odometry

    @property
    def response(self) -> Response | None:
        return self.mount.response

    @property
    def resumes_in_s(self) -> float | None:
        """Until following resumes, while it gives way to a hand or to someone else's control."""
        return max(self._yield_until_t - self.odometry.t, 0.0) if self.state == "yielding" else None

    def step(self, glance: "Glance", *, steer: bool = True) -> Speeds | None:
        """New speeds for the head, or None if the last still hold. Without `steer` it only watches."""
        mount = self.mount
        self._has_seen = True
        finding = mount.see(glance)
        # A hand may move an axis that calibration has not measured, which looks like someone else's move.
        if finding == "moved by another" and not self._was_just_steered:
            self._give_way(BY_ANOTHER)
            self.preset = None
            if self.state != "yielding":
                self._restart()
        elif finding == "ran on":  # a Stop was lost, so send the unchanged speeds again
            mount.suspend_monitor()
            self._must_resend = True
        self._store_if_settled()
        was_recalling = mount.is_recalling
        speeds = next(self._script) if steer else STOP
        self._must_resend |= was_recalling and not mount.is_recalling
        glance.report_head_pose(self.odometry.pose)
        return self._send(glance.t, speeds)

    def interrupt(self, after_s: float = 0.0) -> None:
        """Say that the head was stopped, this long after the last frame, or may have missed commands."""
        self.mount.record(self.odometry.t + after_s, STOP)
        # A move by hand that has run out is no news, and the next must still be watched for an end stop.
        if not isinstance(self.command, Turn):
            self.mount.suspend_monitor()
        self._restart()

    def recalibrate(self, keep_home: bool = False) -> None:
        """Start afresh, with the next frame's view as home unless `keep_home`."""
        self.mount.use_response(None)
        self.mount.measured_motors = []
        if not keep_home:
            self.mount.presets.home.landmark = self.mount.presets.home.wider = None
        self._calibrator.attempts = 0
        self._failure = self.command = self.preset = None
        self._yield_until_t = -math.inf
        self._enter("calibrating")
        self._restart()

    def give_up(self, message: str) -> None:
        """Leave the head to a hand alone, until `recalibrate`."""
        self.mount.use_response(None)
        self.mount.speeds = STOP
        self.command = None
        self._failure = message
        self._enter("failed", message)
        self._restart()

    def enable(self, on: bool) -> None:
        """Switching on also ends any wait after a hand, and recalibrates a head that failed."""
        if on and not self.enabled and self._failure:
            self.recalibrate(keep_home=True)
        if on:
            self._yield_until_t = -math.inf
        if on and self._is_home_provisional:  # the camera may have been aimed by other means meanwhile
            self.mount.presets.home.landmark = None
            self._is_home_provisional = False
        if self.command or not (on and self.enabled):
            self.enabled = on
            self.cancel()
            if on and not self._failure:
                self._enter("watching" if self.response else "calibrating")

    def cancel(self) -> None:
        """Abandon whatever the head is doing, and any command by hand."""
        if self.command:
            self.command = self.preset = None
        self.recorder.pending = []
        self._restart()

    def move(self, pan: float = 0, tilt: float = 0, zoom: float = 0, *, after_s: float = 0) -> Speeds | None:
        """Turn for `MOVE_S`, starting `after_s` past the last frame. Gives speeds, as `step` does."""
        shares = checked_shares(pan, tilt, zoom)
        self._check_seen()
        t = self.odometry.t + after_s
        if zoom > 0:
            self.recorder.note_zoom_in()
        self._needs_zoom |= bool(zoom)
        self._take(Turn(shares, t + MOVE_S), None)
        return self._send(t, self._arrows.speeds(shares, t))

    def end_move(self) -> None:
        """For a caller with a clock of its own, which knows before the next frame that a move is over."""
        if isinstance(self.command, Turn):
            self.command = Turn(STOP, -math.inf)

    def aim(self, x: float, y: float) -> None:
        """Bring this pixel of the last frame to the middle."""
        self._check_seen()
        command = Centre.on(self.mount, x, y)
        self._check_calibrated()
        self._take(command, None)

    def go_to(self, name: str) -> None:
        presets = self.mount.presets
        name = presets.known_name(name)
        self._check_seen()
        if preset := presets.own.get(name):
            if self.mount.is_outside_limits(preset.pose):
                raise InputError(f"the preset {name!r} is beyond ptz_travel or ptz_zoom; widen those limits")
            if not preset.position:
                self._check_calibrated()
        self._take(GoTo(name), name)

    def store(self, name: str) -> str:
        """Keep the view at which the head comes to rest. Gives the name that the preset will have."""
        name = self.mount.presets.name_to_store(name)
        self._check_seen()
        if not (self.mount.is_settled or self.command or self.recorder.pending):
            self._take(Turn(STOP, self.mount.t), None)
        self.recorder.pending.append(name)
        self._store_if_settled()
        return name

    def forget(self, name: str) -> Preset:
        name = self.mount.presets.known_name(name)
        removed = self.mount.presets.remove(name)
        if self.preset == name:
            self.preset = None
        return removed

    @property
    def _was_just_steered(self) -> bool:
        t = self.odometry.t
        by_hand = self._yield_reason == BY_HAND and t < self._yield_until_t + OWN_MOTION_S
        return by_hand and t - self.mount.moved_t < OWN_MOTION_S

    def _check_seen(self) -> None:
        if not self._has_seen:
            raise UnavailableError("the head's camera has given no picture yet; try again when it has")

    def _check_calibrated(self) -> None:
        if self._failure:
            raise UnavailableError(f"only the arrows work until the head is calibrated: {self._failure}")

    def _take(self, command: HandCommand, preset: str | None) -> None:
        """A hand wins at once, except over a calibration that its command needs."""
        goes_on = isinstance(command, Turn) and isinstance(self.command, Turn)
        needs_calibration = self.state == "calibrating" and not isinstance(command, Turn)
        self.command = command
        self.preset = preset
        self.recorder.pending = []
        self._is_home_provisional = False
        self._give_way(BY_HAND)
        if not (goes_on or needs_calibration):
            self._calibrator.attempts = 0
            self._restart()
            self._enter_yielding()

    def _give_way(self, reason: str) -> None:
        self._yield_until_t = self.mount.t + self.mount.glance.config.ptz_yield_s
        self._yield_reason = reason
        self._follower.was_moved()

    def _send(self, t: float, speeds: Speeds) -> Speeds | None:
        is_news = speeds != self.speeds or self._must_resend
        self._must_resend = False
        self.mount.record(t, speeds)
        return speeds if is_news else None

    def _store_if_settled(self) -> None:
        if (names := self.recorder.pending) and self.mount.is_settled and not self.command:
            self.preset = names[-1]
            self._is_home_provisional = False
            self._follower.is_away &= HOME not in names
            self.recorder.store_pending()

    def _restart(self) -> None:
        mount = self.mount
        self._script = self._run()
        self._follower.reset()
        self.following = mount.recall = None
        self._must_resend |= mount.is_recalling
        mount.is_recalling = False
        if mount.response:
            mount.steering.rest()

    def _enter(self, state: State, message: str = "", following: Following | None = None) -> None:
        self.state = state
        self.message = message
        self.following = following

    def _enter_yielding(self) -> None:
        self._enter(*(("failed", self._failure) if self._failure else ("yielding", self._yield_reason)))

    def _run(self) -> Script[None]:
        mount = self.mount
        while True:
            config = mount.glance.config
            if self.command:
                yield from self._obey()
            elif self._failure or not config.periphery:
                self._enter("failed", self._failure or NO_EGO_MOTION)
                yield STOP
            elif not self.is_located:
                yield from self._locate()
            elif not mount.presets.home.landmark and HOME not in self.recorder.pending:
                yield from self._mark_home()
            elif not self.enabled:
                self._enter("off")
                yield mount.drive(REST)
            elif self._has_left_limits():
                self._enter("returning", "it is outside the new limits")
                yield from moves.go_to_pose(mount, mount.within_limits(self.odometry.pose))
            elif mount.t < self._yield_until_t or self.recorder.pending:
                self._enter_yielding()
                yield mount.drive(REST)
            elif not self._wanted_motors():
                self._enter("watching", "ptz_travel and ptz_zoom leave it no way to move")
                yield mount.drive(REST)
            # A further motor waits until there is nobody to follow.
            elif self._unmeasured_motors() and (not mount.response or self._follower.is_idle):
                yield from self._calibrate()
                if mount.response and not self.command:
                    yield from self._follower.go_home(interruptible=False)
            else:
                yield from self._follower.step()
                self.preset = HOME if self.state == "watching" else None

    def _obey(self) -> Script[None]:
        """Carry out the command by hand. The wait before following resumes counts from its end."""
        mount = self.mount
        command = self.command
        self._enter_yielding()
        if isinstance(command, Turn):
            while isinstance(command := self.command, Turn) and mount.t < command.until_t - 1e-6:
                self._give_way(BY_HAND)
                yield self._arrows.speeds(command.shares, mount.t)
        else:
            script = self._go(command)
            for speeds in script:
                self._give_way(BY_HAND)
                yield speeds
        if self.command is command:
            self.command = None
        yield mount.drive(REST)

    def _go(self, command: HandCommand | None) -> Script[None]:
        mount = self.mount
        if not self.is_located:
            yield from self._locate()
        if not mount.presets.home.landmark and not mount.response:
            yield from self._mark_home()
        preset = mount.presets.own.get(command.name) if isinstance(command, GoTo) else None
        if isinstance(command, GoTo):
            position = preset.position if preset else mount.presets.in_camera.get(command.name)
            self._needs_zoom |= preset is None
            if (position and (yield from moves.recall(mount, position, preset))) or not preset:
                return
            self._needs_zoom |= abs(preset.pose.zoom - self.odometry.pose.zoom) > OTHER_ZOOM
        if not self._failure and set(self._unmeasured_motors()) - (set() if preset else {ZOOM}):
            yield from self._calibrate()
        if not mount.response or self.command is not command:
            return
        self._enter_yielding()
        if preset:
            yield from moves.go_to_preset(mount, preset)
        elif isinstance(command, Centre):
            yield from moves.aim(mount, command.pose)

    def _locate(self) -> Script[None]:
        """After a restart, the head may have been left anywhere."""
        mount = self.mount
        home = mount.presets.home
        self._enter("returning", "it is finding its place")
        if not (yield from commissioning.find_pose(mount)) and home.position and self.enabled:
            yield from moves.recall(mount, home.position, home)
        self.is_located = True
        self._needs_zoom = abs(self.odometry.pose.zoom - home.pose.zoom) > OTHER_ZOOM
        self._follower.was_moved()

    def _mark_home(self) -> Script[None]:
        self._enter("calibrating")
        yield from commissioning.mark_home(self.mount, lambda message: self._enter("calibrating", message))
        self.mount.just_marked.append((self.mount.presets.home, False))
        self._is_home_provisional = not (self.enabled or self.command)

    def _calibrate(self) -> Script[None]:
        self._enter("calibrating")
        while self.is_head_busy or not self.mount.is_settled:
            yield self.mount.drive(REST)
        self._follower.was_moved()
        if problem := (yield from self._calibrator.run(self._unmeasured_motors(), self.call_s)):
            self._failure = problem
            self.command = None
            self._enter("failed", problem)
            yield STOP

    def _wanted_motors(self) -> list[int]:
        config = self.mount.glance.config
        wanted = (
            any(config.ptz_travel[:2]),
            any(config.ptz_travel[2:]),
            config.ptz_zoom > 1 or self._needs_zoom,
        )
        return [motor for motor in AXES if wanted[motor]]

    def _unmeasured_motors(self) -> list[int]:
        return [motor for motor in self._wanted_motors() if motor not in self.mount.measured_motors]

    def _has_left_limits(self) -> bool:
        """Whether the limits have just been changed, and now leave the head outside."""
        before, self._limits = self._limits, self.mount.limits
        return (
            bool(self.response)
            and before != self._limits
            and self.mount.is_outside_limits(self.odometry.pose)
        )
