"""Decides, frame by frame, what a head is told: calibrate, follow, wait, go home, or keep off."""

import itertools
import math
from collections.abc import Iterator

from saccade_server.eye import Glance
from saccade_server.ptz.aim import Aim, Kind, Track
from saccade_server.ptz.calibration import PATIENCE_S, Calibration, MisfitError, Script, UnmovedError
from saccade_server.ptz.head import AXES, FINE_STEPS, PAN, STOP, TILT, ZOOM, Speeds, Steps
from saccade_server.ptz.landmark import Landmark
from saccade_server.ptz.monitor import Monitor
from saccade_server.ptz.odometry import HOME, Odometry, Pose
from saccade_server.ptz.response import Response
from saccade_server.ptz.servo import Goal
from saccade_server.ptz.status import State
from saccade_server.ptz.steering import Steering

MOST_ATTEMPTS = 8  # with those that were interrupted
WIDEN_S = 1.5
SETTLE_S = 0.4
MOVES_HOME = 3
LANDMARK_S = 60.0
NEAR_HOME, ASTRAY = 0.3, 0.04  # views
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

    Its behaviour is one generator, `_fly`, which yields the speeds for each frame.
    """

    _glance: Glance
    _steering: Steering

    def __init__(self, steps: Steps = FINE_STEPS) -> None:
        self.state: State = "calibrating"
        self.message = ""
        self.following: Kind | None = None
        self.speeds = STOP
        self.call_s = 0.0  # how long the head takes to accept a command
        self.odometry = Odometry()
        self.response: Response | None = None
        self._steps, self._aim = steps, Aim()
        self._monitor: Monitor | None = None
        self._landmark: Landmark | None = None
        self._motors: list[int] = []  # that were calibrated
        self._attempts = 0
        self._away = False  # from home
        self._miss = 0.0  # by which the last return fell short of home
        self._yield_until = self._moved_at = -math.inf
        self._script: Iterator[Speeds] = self._fly()

    def step(self, glance: Glance, *, steer: bool = True) -> Speeds | None:
        """New speeds for the head, or None if the last still hold. Without `steer` it only watches."""
        self._glance = glance
        self.odometry.step(glance, self._expected(glance))
        finding = self._monitor.step(glance) if self._monitor else None
        if finding == "moved by another":
            self._away, self._yield_until = True, glance.t + glance.config.ptz_yield_s
            if self.state != "yielding":
                self._restart()
        speeds = next(self._script) if steer else STOP
        if any(speeds) or any(self.speeds):
            self._moved_at = glance.t
        if speeds.zoom or self.speeds.zoom:
            self.odometry.zooms_until = (
                glance.t + (self.response.delay_s if self.response else PATIENCE_S[-1]) + 1
            )
        if finding == "ran on" and self._monitor:
            self._monitor.excuse()
        elif speeds == self.speeds:
            return None
        self._record(glance.t, speeds)
        return speeds

    def interrupt(self, after_s: float = 0.0) -> None:
        """Say that the head was stopped, this long after the last frame, or may have missed commands."""
        if any(self.speeds):
            self._record(self.odometry.t + after_s, STOP)
        if self._monitor:
            self._monitor.excuse()
        if self.state != "failed":
            self._restart()

    def recalibrate(self) -> None:
        """Start afresh, with the next frame's view as home."""
        self.response = self._monitor = self._landmark = None
        self._attempts, self._away, self._yield_until = 0, False, -math.inf
        self.state, self.message = "calibrating", ""
        self._restart()

    def give_up(self, message: str) -> None:
        """Leave the head alone until `recalibrate`."""
        self.response = self._monitor = None
        self.speeds, self._script = STOP, itertools.repeat(STOP)
        self._enter("failed", message)

    def _expected(self, glance: Glance) -> Pose | None:
        """How far the commands say that the pose has come since the last frame, if the picture cannot."""
        odometry, response = self.odometry, self.response
        if not response or (glance.camera.trusted and not glance.camera.cut and not glance.new_size):
            return None
        start, end = odometry.t - response.delay_s, glance.t - response.delay_s
        pan, tilt, zoom = (response.travel(index, start, end, odometry.pose[ZOOM]) for index in AXES)
        return pan, tilt, zoom

    def _record(self, t: float, speeds: Speeds) -> None:
        self.speeds = speeds
        if self.response:
            self.response.record(t, speeds)

    def _restart(self) -> None:
        self._script, self._aim, self.following = self._fly(), Aim(), None
        if self.response:
            self._steering.rest()

    def _fly(self) -> Script[None]:
        seen_at = checked_at = self._glance.t
        while True:
            glance, config = self._glance, self._glance.config
            if glance.t < self._yield_until:
                self._enter("yielding", "someone else has moved the camera")
                seen_at = -math.inf
                yield STOP
            elif not (motors := self._wanted_motors()):
                self._enter("watching", "ptz_travel and ptz_zoom leave it no way to move")
                yield self._drive([None, None, None]) if self.response else STOP
            elif not self.response or not set(motors) <= set(self._motors):
                yield from self._calibrate()
            elif track := self._aim.step(glance, self.odometry):
                self._enter("following", track=track)
                speeds = self._drive(self._steering.follow(track, config))
                seen_at, self._away = glance.t, self._away or any(speeds)
                # In a busy place the head may not rest for hours, so it takes its bearings in passing.
                if glance.t - checked_at > LANDMARK_S and math.hypot(*self.odometry.pose) < NEAR_HOME:
                    checked_at = glance.t
                    self._take_bearings(ASTRAY)
                yield speeds
            elif self._away and glance.t - seen_at < config.ptz_wait_s:
                self._enter("waiting")
                widen = glance.t - seen_at > WIDEN_S and self.odometry.pose[ZOOM] > 0
                yield self._drive(self._steering.go_to(HOME, [ZOOM] if widen else []))
            elif self._away:
                self._enter("returning")
                yield from self._go_home(watchful=True)
                seen_at = self._glance.t
            else:
                self._enter("watching")
                if glance.t - checked_at > LANDMARK_S and self._aim.is_idle(glance.t):
                    checked_at = glance.t
                    self._take_bearings(renew=True)
                    self._away = math.hypot(*self.odometry.pose[:2]) > self._miss + ASTRAY
                yield self._drive([None, None, None])

    def _enter(self, state: State, message: str = "", track: Track | None = None) -> None:
        stalled = track and self._monitor and any(index != ZOOM for index, _ in self._monitor.blocked)
        self.state, self.following = state, track.kind if track else None
        self.message = STALLED if stalled else message

    def _drive(self, goals: list[Goal | None]) -> Speeds:
        return self._steering.drive(
            goals, self._glance.config, self._monitor.blocked if self._monitor else ()
        )

    def _wanted_motors(self) -> list[int]:
        config = self._glance.config
        wanted = {
            PAN: any(config.ptz_travel[:2]),
            TILT: any(config.ptz_travel[2:]),
            ZOOM: config.ptz_zoom > 1,
        }
        return [motor for motor in AXES if wanted[motor]]

    def _mark_home(self) -> Script[None]:
        """Once a view can be recognised again: first frames are often broken, and a start may be at night."""
        for tries in itertools.count():
            landmark, until = Landmark(self._glance, HOME), self._glance.t + min(SETTLE_S * 2**tries, 5)
            while self._glance.t < until:
                yield STOP
            if fix := landmark.locate(self._glance, 0.0):
                self._landmark = landmark
                self.odometry.correct(fix.pose)
                self._enter("calibrating")
                return
            self._enter("calibrating", FEATURELESS if tries > 1 else "")

    def _calibrate(self) -> Script[None]:
        self._enter("calibrating")
        self.response = self._monitor = None
        if self._landmark is None:
            yield from self._mark_home()
        problem, motors, misfits = MISFIT, self._wanted_motors(), 0
        while self._attempts < MOST_ATTEMPTS and misfits < len(PATIENCE_S):
            top_speed, patience_s = self._glance.config.ptz_speed, PATIENCE_S[misfits]
            calibration = Calibration(self.odometry, self._steps, motors, top_speed, patience_s, self.call_s)
            self._attempts, self._away = self._attempts + 1, True
            try:
                self.response = yield from calibration.run()
            except MisfitError:
                misfits += 1
                continue
            except UnmovedError:
                problem = UNMOVED
                break
            self._motors, self._attempts = motors, 0
            self._steering = Steering(self.response, self.odometry)
            self._monitor = Monitor(self.response, self.odometry, calibration.least_move)
            self._monitor.excuse()
            yield from self._go_home(watchful=False)
            return
        self.give_up(problem)
        yield STOP

    def _go_home(self, *, watchful: bool) -> Script[None]:
        """In a few moves, each checked against the landmark. If `watchful`, anything to follow ends it."""
        assert self.response
        for moves in range(MOVES_HOME + 1):
            axes = set(AXES) if moves < MOVES_HOME else set()
            speeds = self._drive(self._steering.go_to(HOME, axes))
            if moves and not any(speeds):
                break
            while any(speeds) or self._glance.t - self._moved_at < self.response.delay_s + SETTLE_S:
                yield speeds
                if watchful and self._aim.step(self._glance, self.odometry):
                    yield speeds
                    return
                speeds = self._drive(self._steering.go_to(HOME, self._steering.moving()))
            self._take_bearings()
        self._away, self._miss = False, math.hypot(*self.odometry.pose[:2])

    def _take_bearings(self, least: float = 0.0, *, renew: bool = False) -> None:
        fix = self._landmark.locate(self._glance, self.odometry.pose[ZOOM]) if self._landmark else None
        if fix and math.dist(fix.pose, self.odometry.pose) > least:
            self.odometry.correct(fix.pose)
            self._aim = Aim()
        if renew and (not fix or fix.fading):
            self._landmark = Landmark(self._glance, self.odometry.pose)
