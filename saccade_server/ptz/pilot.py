"""The head's state machine. On each frame it decides to calibrate, follow, wait, go home or keep off."""

import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from saccade_server.ptz.aim import Aim
from saccade_server.ptz.calibration import MAX_DELAYS_S, Calibration, MisfitError, Script, UnmovedError
from saccade_server.ptz.head import AXES, FINE_STEPS, STOP, ZOOM, Speeds, Steps
from saccade_server.ptz.landmark import Landmark
from saccade_server.ptz.monitor import Monitor
from saccade_server.ptz.odometry import HOME, Odometry, PerAxis
from saccade_server.ptz.response import Response
from saccade_server.ptz.servo import Goal
from saccade_server.ptz.status import Following, State
from saccade_server.ptz.steering import Steering

if TYPE_CHECKING:
    from saccade_server.eye import Glance

MAX_CALIBRATIONS = 8  # attempts in a row, counting those that were interrupted
WIDEN_S = 1.5  # after losing the lead, when the head zooms out
SETTLE_S = 0.4
MAX_MOVES_HOME = 3
LANDMARK_S = 60.0  # between checks of the pose against the landmark
NEAR_HOME = 0.3  # views from home, within which the landmark is in the picture
MIN_DRIFT = 0.04  # views; a smaller error of the pose is not worth a move
REST: list[Goal | None] = [None, None, None]
FOLLOWING: dict[str, Following] = {"lock": "lock", "face": "subject", "object": "subject", "mover": "mover"}
UNMOVED = (
    "the head does not move the picture: check that it carries this camera, and that the scene has detail"
)
FEATURELESS = "the picture has too little detail to calibrate by; waiting for more"
MISFIT = (
    "the picture does not keep time with the head: check the video, and that nothing else steers the camera"
)
STALLED = "the picture has stopped following the head: it is at an end stop, or the video is frozen"


class Pilot:
    """Give `step` every glance of the camera that the head carries. Time is the glances' own.

    The states are written as one generator, `_run`, which yields the speeds for each frame. Replacing that
    generator abandons whatever the head was doing.
    """

    _glance: "Glance"
    _steering: Steering

    def __init__(self, steps: Steps = FINE_STEPS) -> None:
        self.state: State = "calibrating"
        self.message = ""
        self.following: Following | None = None
        self.speeds = STOP
        self.call_s = 0.0  # how long the head takes to accept a command
        self.odometry = Odometry()
        self.response: Response | None = None
        self._steps = steps
        self._monitor: Monitor | None = None
        self._landmark: Landmark | None = None
        self._calibrated_motors: list[int] = []
        self._attempts = 0
        self._away = False  # from home
        self._home_error = 0.0  # by which the last return missed home
        self._yield_until_t = self._moved_t = -math.inf
        self._restart()

    def step(self, glance: "Glance", *, steer: bool = True) -> Speeds | None:
        """New speeds for the head, or None if the last still hold. Without `steer` it only watches."""
        self._glance = glance
        self.odometry.step(glance.scene, self._dead_reckoning(glance))
        finding = self._monitor.step(glance) if self._monitor else None
        if finding == "moved by another":
            self._away = True
            self._yield_until_t = glance.t + glance.config.ptz_yield_s
            if self.state != "yielding":
                self._restart()
        speeds = next(self._script) if steer else STOP
        if any(speeds) or any(self.speeds):
            self._moved_t = glance.t
        if speeds.zoom or self.speeds.zoom:
            delay_s = self.response.delay_s if self.response else MAX_DELAYS_S[-1]
            self.odometry.zooms_until = glance.t + delay_s + 1
        if finding == "ran on" and self._monitor:  # a Stop was lost, so send the unchanged speeds again
            self._monitor.suspend()
        elif speeds == self.speeds:
            return None
        self._record(glance.t, speeds)
        return speeds

    def interrupt(self, after_s: float = 0.0) -> None:
        """Say that the head was stopped, this long after the last frame, or may have missed commands."""
        if any(self.speeds):
            self._record(self.odometry.t + after_s, STOP)
        if self._monitor:
            self._monitor.suspend()
        if self.state != "failed":
            self._restart()

    def recalibrate(self) -> None:
        """Start afresh, with the next frame's view as home."""
        self.response = self._monitor = self._landmark = None
        self._attempts = 0
        self._away = False
        self._yield_until_t = -math.inf
        self._enter("calibrating")
        self._restart()

    def give_up(self, message: str) -> None:
        """Leave the head alone until `recalibrate`."""
        self.response = self._monitor = None
        self.speeds = STOP
        self._script: Iterator[Speeds] = itertools.repeat(STOP)
        self._enter("failed", message)

    def _dead_reckoning(self, glance: "Glance") -> PerAxis | None:
        """The step of the pose that the commands imply, for a frame whose own motion is unknown."""
        response = self.response
        if not response or (glance.camera.trusted and not glance.camera.cut and not glance.new_size):
            return None
        start, end = self.odometry.t - response.delay_s, glance.t - response.delay_s
        pan, tilt, zoom = (response.travel(index, start, end, self.odometry.pose.zoom) for index in AXES)
        return pan, tilt, zoom

    def _record(self, t: float, speeds: Speeds) -> None:
        self.speeds = speeds
        if self.response:
            self.response.record(t, speeds)

    def _restart(self) -> None:
        self._script = self._run()
        self._aim = Aim(self.odometry)
        self.following = None
        if self.response:
            self._steering.rest()

    def _run(self) -> Script[None]:
        followed_t = checked_t = self._glance.t
        while True:
            t, config = self._glance.t, self._glance.config
            if t < self._yield_until_t:
                self._enter("yielding", "someone else has moved the camera")
                followed_t = -math.inf
                yield STOP
            elif not (motors := self._wanted_motors()):
                self._enter("watching", "ptz_travel and ptz_zoom leave it no way to move")
                yield self._drive(REST) if self.response else STOP
            elif not self.response or not set(motors) <= set(self._calibrated_motors):
                yield from self._calibrate()
            elif following := self._sight_lead():
                stalled = self._monitor and any(index != ZOOM for index, _ in self._monitor.stalls)
                self._enter("following", STALLED if stalled else "", following)
                speeds = self._drive(self._steering.follow(self._aim, config))
                followed_t = t
                self._away |= any(speeds)
                # In a busy place the head may not rest for hours, so check the pose when passing home.
                if t - checked_t > LANDMARK_S and math.hypot(*self.odometry.pose) < NEAR_HOME:
                    checked_t = t
                    self._correct_drift(MIN_DRIFT)
                yield speeds
            elif self._away and t - followed_t < config.ptz_wait_s:
                self._enter("waiting")
                widen = t - followed_t > WIDEN_S and self.odometry.pose.zoom > 0
                yield self._drive(self._steering.go_to(HOME, [ZOOM] if widen else []))
            elif self._away:
                self._enter("returning")
                yield from self._go_home(interruptible=True)
                followed_t = self._glance.t
            else:
                self._enter("watching")
                if t - checked_t > LANDMARK_S and self._aim.is_idle(t):
                    checked_t = t
                    self._correct_drift(renew=True)
                    self._away = math.hypot(*self.odometry.pose[:2]) > self._home_error + MIN_DRIFT
                yield self._drive(REST)

    def _sight_lead(self) -> Following | None:
        """Update the aim. Gives the kind of lead, if there is one to follow now."""
        self._glance.request_flow()
        lead = self._glance.focus.lead
        return FOLLOWING[lead.kind] if lead and self._aim.step(self._glance.scene, lead) else None

    def _enter(self, state: State, message: str = "", following: Following | None = None) -> None:
        self.state = state
        self.message = message
        self.following = following

    def _drive(self, goals: list[Goal | None]) -> Speeds:
        stalls = self._monitor.stalls if self._monitor else ()
        return self._steering.drive(goals, self._glance.config, stalls)

    def _wanted_motors(self) -> list[int]:
        config = self._glance.config
        wanted = any(config.ptz_travel[:2]), any(config.ptz_travel[2:]), config.ptz_zoom > 1
        return [motor for motor in AXES if wanted[motor]]

    def _mark_home(self) -> Script[None]:
        """Wait for a view that can be recognised again: first frames are often broken, or dark."""
        for tries in itertools.count():
            landmark = Landmark(self._glance, HOME)
            until_t = self._glance.t + min(SETTLE_S * 2**tries, 5)
            while self._glance.t < until_t:
                yield STOP
            if fix := landmark.locate(self._glance, 0.0):
                self._landmark = landmark
                self.odometry.correct(fix.pose)
                self._enter("calibrating")
                return
            self._enter("calibrating", FEATURELESS if tries > 1 else "")

    def _calibrate(self) -> Script[None]:
        """Each attempt whose moves fit no single delay is repeated, allowing for later video."""
        self._enter("calibrating")
        self.response = self._monitor = None
        if self._landmark is None:
            yield from self._mark_home()
        motors = self._wanted_motors()
        problem = MISFIT
        for patience_s in MAX_DELAYS_S:
            if self._attempts >= MAX_CALIBRATIONS:
                break
            top_speed = self._glance.config.ptz_speed
            calibration = Calibration(self.odometry, self._steps, motors, top_speed, patience_s, self.call_s)
            self._attempts += 1
            self._away = True
            try:
                self.response = yield from calibration.run()
            except MisfitError:
                continue
            except UnmovedError:
                problem = UNMOVED
                break
            self._calibrated_motors = motors
            self._attempts = 0
            self._steering = Steering(self.response, self.odometry)
            self._monitor = Monitor(self.response, self.odometry, calibration.noise_floor)
            self._monitor.suspend()
            yield from self._go_home(interruptible=False)
            return
        self.give_up(problem)
        yield STOP

    def _go_home(self, *, interruptible: bool) -> Script[None]:
        """In a few moves, each checked against the landmark. If `interruptible`, a lead ends the return."""
        assert self.response
        for moves in range(MAX_MOVES_HOME + 1):
            speeds = self._drive(self._steering.go_to(HOME, AXES if moves < MAX_MOVES_HOME else ()))
            if moves and not any(speeds):
                break
            while any(speeds) or self._glance.t - self._moved_t < self.response.delay_s + SETTLE_S:
                yield speeds
                if interruptible and self._sight_lead():
                    yield speeds
                    return
                speeds = self._drive(self._steering.go_to(HOME, self._steering.moving()))
            self._correct_drift()
        self._away = False
        self._home_error = math.hypot(*self.odometry.pose[:2])

    def _correct_drift(self, min_error: float = 0.0, *, renew: bool = False) -> None:
        """Take the pose from the landmark. `renew` replaces a landmark that no longer matches well."""
        fix = self._landmark.locate(self._glance, self.odometry.pose.zoom) if self._landmark else None
        if fix and math.dist(fix.pose, self.odometry.pose) > min_error:
            self.odometry.correct(fix.pose)
            self._aim = Aim(self.odometry)
        if renew and (not fix or fix.fading):
            self._landmark = Landmark(self._glance, self.odometry.pose)
