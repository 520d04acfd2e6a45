"""Steering by hand: the commands that a person gives, and the speeds for an arrow that is held."""

import math
from dataclasses import dataclass

from saccade_server.errors import InputError
from saccade_server.ptz.head import AXES, Speeds
from saccade_server.ptz.mount import Mount
from saccade_server.ptz.servo import Goal
from saccade_server.tracking.scene import CameraPose

MOVE_S = 0.5  # for which a move lasts unless it is repeated, so that it ends when its sender is cut off
FAR = 100.0  # a pose that stands in for no limit


@dataclass(frozen=True)
class Turn:
    shares: Speeds  # of the top speeds: right, up and in, as the picture shows them
    until_t: float


@dataclass(frozen=True)
class Centre:
    pose: CameraPose


@dataclass(frozen=True)
class GoTo:
    name: str


HandCommand = Turn | Centre | GoTo


def checked_shares(pan: float, tilt: float, zoom: float) -> Speeds:
    for name, share in zip(Speeds._fields, (pan, tilt, zoom), strict=True):
        if isinstance(share, bool) or not isinstance(share, int | float) or not -1 <= share <= 1:
            raise InputError(f"{name} must be a speed from -1 to 1; got {share!r:.40}")
    return Speeds(pan, tilt, zoom)


def turning_speeds(mount: Mount, shares: Speeds) -> Speeds:
    """A calibrated axis brakes for its limit. Any other takes the share as its command, and stops there."""
    pose = mount.predicted_pose()
    goals: list[Goal | None] = []
    for share, at, (low, high) in zip(shares, pose, mount.limits, strict=True):
        limit = min(high, FAR) if share > 0 else max(low, -FAR)
        goals.append(Goal(limit, 0.0, low=low, high=high) if share * (limit - at) > 0 else None)
    axes = mount.response.axes if mount.response else (None, None, None)
    for index, axis in enumerate(axes):
        if axis and mount.speeds[axis.motor] * axis.sign * shares[index] < 0:
            mount.steering.rest(index)  # so that a change of direction takes effect at once
    commands = list(mount.drive(goals, (abs(shares.pan), abs(shares.tilt), abs(shares.zoom))))
    for index in set(AXES) - {axis.motor for axis in axes if axis}:
        if goals[index] and not axes[index]:
            steps = mount.steps[index]
            commands[index] = math.copysign(max(round(abs(shares[index]) * steps), 1) / steps, shares[index])
    return Speeds(*commands)
