"""The speeds for an arrow that is held, within the limits of travel."""

import math

from saccade_server.errors import InputError
from saccade_server.ptz.head import AXES, Speeds
from saccade_server.ptz.mount import Mount
from saccade_server.ptz.servo import Goal

FAR = 100.0  # a pose that stands in for no limit
CLEAR_MOVE = 0.02  # of the pose, which shows the direction of a motor


def checked_shares(pan: float, tilt: float, zoom: float) -> Speeds:
    for name, share in zip(Speeds._fields, (pan, tilt, zoom), strict=True):
        if isinstance(share, bool) or not isinstance(share, int | float) or not -1 <= share <= 1:
            raise InputError(f"{name} must be a speed from -1 to 1; got {share!r:.40}")
    return Speeds(pan, tilt, zoom)


class Arrows:
    """A calibrated axis brakes for its limit. Any other takes the share as its command, and stops there."""

    def __init__(self, mount: Mount) -> None:
        self._mount = mount
        self._signs: dict[int, float] = {}  # of the motion for a positive command, by uncalibrated motor
        # Until that is known: a command, and the pose before it.
        self._trials: dict[int, tuple[float, float]] = {}

    def speeds(self, shares: Speeds, t: float) -> Speeds:
        """`shares` are of the top speeds: right, up and in, as the picture shows them."""
        mount = self._mount
        goals: list[Goal | None] = []
        for share, at, (low, high) in zip(shares, mount.predicted_pose(t), mount.limits, strict=True):
            limit = min(high, FAR) if share > 0 else max(low, -FAR)
            has_room = low < high and share * (limit - at) > 0
            goals.append(Goal(limit, 0.0, low=low, high=high) if has_room else None)
        axes = mount.response.axes if mount.response else (None, None, None)
        for index, axis in enumerate(axes):
            if axis and mount.speeds[axis.motor] * axis.sign * shares[index] < 0:
                mount.steering.rest(index)  # so that a change of direction takes effect at once
        commands = list(mount.drive(goals, (abs(shares.pan), abs(shares.tilt), abs(shares.zoom))))
        for motor in set(AXES) - {axis.motor for axis in axes if axis}:
            if goals[motor] and not axes[motor]:
                commands[motor] = self._uncalibrated(motor, shares[motor])
        return Speeds(*commands)

    def _uncalibrated(self, motor: int, share: float) -> float:
        """The motor may be reversed, and would then run from its limit. Its first move from rest tells."""
        mount = self._mount
        at = mount.odometry.pose[motor]
        if motor not in self._signs:
            if mount.is_settled:
                self._trials[motor] = share, at
            command, before = self._trials.get(motor, (0.0, at))
            if abs(at - before) > CLEAR_MOVE:
                self._signs[motor] = math.copysign(1, command * (at - before))
        steps = mount.steps[motor]
        return math.copysign(max(round(abs(share) * steps), 1) / steps, share * self._signs.get(motor, 1))
