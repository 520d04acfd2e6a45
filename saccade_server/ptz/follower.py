"""What a head does when it is left to itself: follow the lead, wait for it, go home, and watch."""

import math
from typing import Protocol

from saccade_server.ptz import moves
from saccade_server.ptz.aim import Aim
from saccade_server.ptz.calibration import Script
from saccade_server.ptz.head import ZOOM
from saccade_server.ptz.mount import REST, Mount
from saccade_server.ptz.status import Following, State

WIDEN_S = 1.5  # after losing the lead, when the head zooms out
LANDMARK_S = 60.0  # between checks of the pose against a landmark
NEAR_LANDMARK = 0.3  # views from a landmark, within which it is in the picture
MIN_DRIFT = 0.04  # views; a smaller error of the pose is not worth a move
FOLLOWING: dict[str, Following] = {"lock": "lock", "face": "subject", "object": "subject", "mover": "mover"}
STALLED = "the picture has stopped following the head: it is at an end stop, or the video is frozen"
HALTED = "what it followed has stopped moving, or is hidden"  # a mover is known only by its motion
GONE = "what it followed is out of sight"


class OnState(Protocol):
    def __call__(self, state: State, message: str = "", following: Following | None = None) -> None: ...


class Follower:
    def __init__(self, mount: Mount, enter: OnState) -> None:
        self.is_away = False  # from home
        self._mount = mount
        self._enter = enter
        self._home_error = 0.0  # by which the last return missed home
        self._followed_t = -math.inf
        self._checked_t: float | None = None
        self._loss = GONE
        self.reset()

    @property
    def is_idle(self) -> bool:
        """Whether it has nobody to follow, and nobody to wait for."""
        mount = self._mount
        waits = self.is_away and mount.t - self._followed_t < mount.glance.config.ptz_wait_s
        return not waits and self._aim.is_idle(mount.t)

    def reset(self) -> None:
        self._aim = Aim(self._mount.odometry)

    def was_moved(self) -> None:
        """By something else, so there is nobody to wait for here."""
        self.is_away = True
        self._followed_t = -math.inf

    def step(self) -> Script[None]:
        """One frame, or a whole return home."""
        mount = self._mount
        t, config = mount.t, mount.glance.config
        home = mount.presets.home.pose
        self._checked_t = t if self._checked_t is None else self._checked_t
        is_check_due = t - self._checked_t > LANDMARK_S
        if following := self._sight_lead():
            stalled = mount.monitor and any(index != ZOOM for index, _ in mount.monitor.stalls)
            self._enter("following", STALLED if stalled else "", following)
            speeds = mount.drive(mount.steering.follow(self._aim, config, home, mount.limits))
            self._followed_t = t
            self.is_away |= any(speeds)
            self._loss = HALTED if following == "mover" else GONE
            if is_check_due:
                self._check_in_passing()
            yield speeds
        elif self.is_away and t - self._followed_t < config.ptz_wait_s:
            self._enter("waiting", self._loss)
            widen = t - self._followed_t > WIDEN_S and mount.odometry.pose.zoom > home.zoom
            yield mount.drive(mount.steering.go_to(home, [ZOOM] if widen else []))
        elif self.is_away:
            self._enter("returning")
            yield from self.go_home(interruptible=True)
        else:
            unknown = [name for name in config.ptz_zones if name not in config.zones]
            self._enter(
                "watching", f"ptz_zones names {unknown[0]!r}, and there is no such zone" if unknown else ""
            )
            if is_check_due and self._aim.is_idle(t):
                self._check_at_home()
            yield mount.drive(REST)

    def go_home(self, *, interruptible: bool) -> Script[None]:
        """If `interruptible`, a lead ends the return."""
        mount = self._mount
        home = mount.presets.home
        for speeds in moves.go_to_preset(mount, home):
            yield speeds
            if interruptible and self._sight_lead():
                self._followed_t = mount.t
                yield speeds
                return
        is_found = mount.locate(home.landmark) is not None
        if home.position and not is_found:
            yield from moves.recall(mount, home.position, home)
        elif is_found and not home.position and math.dist(mount.odometry.pose, home.pose) < MIN_DRIFT:
            mount.just_marked.append((home, False))  # a camera's position is trusted only once it has changed
        self.reset()
        self.is_away = False
        self._home_error = math.dist(mount.odometry.pose[:2], home.pose[:2])

    def _sight_lead(self) -> Following | None:
        """Update the aim. Gives the kind of lead, if there is one to follow now."""
        glance = self._mount.glance
        glance.request_flow()
        focus = glance.focus
        if not focus.lead or not (focus.may_start_following or self._aim.continues(glance.scene, focus.lead)):
            return None
        return FOLLOWING[focus.lead.kind] if self._aim.step(glance.scene, focus.lead) else None

    def _check_in_passing(self) -> None:
        """In a busy place the head may not rest for hours, so check the pose when it passes a landmark."""
        mount = self._mount
        before = mount.odometry.pose
        for landmark in mount.presets.landmarks():
            if math.dist(landmark.pose, before) * landmark.pose.scale < NEAR_LANDMARK:
                self._checked_t = mount.t
                mount.locate(landmark, MIN_DRIFT)
                if mount.odometry.pose != before:
                    self.reset()
                return

    def _check_at_home(self) -> None:
        """This also replaces a landmark that no longer matches well, as light and seasons change."""
        mount = self._mount
        home = mount.presets.home
        self._checked_t = mount.t
        fix = mount.locate(home.landmark)
        if not fix or fix.fading:
            home.landmark = mount.landmark_here()
        self.is_away = math.dist(mount.odometry.pose[:2], home.pose[:2]) > self._home_error + MIN_DRIFT
