"""Scripts that take the head somewhere: to a pose, a clicked point or a preset. Each ends at rest."""

import math

from saccade_server.ptz.calibration import Script
from saccade_server.ptz.head import AXES, PAN, STOP, TILT, Position
from saccade_server.ptz.landmark import Fix, Landmark
from saccade_server.ptz.mount import Mount
from saccade_server.ptz.presets import Preset
from saccade_server.tracking.scene import CameraPose

MAX_APPROACHES = 3  # to one landmark, each checked against the picture
MAX_MOVE_S = 60.0  # after this, a head that hunts about its goal is stopped
RECALL_START_S = 0.6  # for a camera to set off by itself, beyond the video's delay
RECALL_REST_S = 0.5  # it has arrived when the picture has been still this long,
RECALL_REST = 0.01  # to within this many widths
NEAR = 0.1  # widths of the picture


def go_to_pose(mount: Mount, pose: CameraPose, axes: tuple[int, ...] = AXES) -> Script[bool]:
    """Gives whether the head had to move. It stays within the limits."""
    until_t = mount.t + MAX_MOVE_S
    speeds = mount.drive(mount.steering.go_to(mount.within_limits(pose), axes))
    moved = any(speeds)
    while any(speeds) or not mount.is_settled:
        yield speeds
        moving = mount.steering.moving() if mount.t < until_t else ()
        speeds = mount.drive(mount.steering.go_to(mount.within_limits(pose), moving))
    return moved


def aim(mount: Mount, pose: CameraPose) -> Script[None]:
    """Pan and tilt to a pose. A second move makes up for an error in the head's speeds."""
    for _ in range(2):
        yield from go_to_pose(mount, pose, (PAN, TILT))


def go_to_preset(mount: Mount, preset: Preset) -> Script[None]:
    """By the pose, corrected against the preset's picture. If that is not found, the pose has drifted.

    It is then corrected at a wider view nearby, or at home, and the head tries again.
    """
    home = mount.presets.home
    is_found = yield from _approach(mount, preset.pose, preset.landmark)
    if is_found or preset is home or not preset.landmark:
        return
    for waypoint in (preset.wider, home.landmark):
        if waypoint and (yield from _approach(mount, waypoint.pose, waypoint)):
            break
    yield from _approach(mount, preset.pose, preset.landmark)


def recall(mount: Mount, position: Position, preset: Preset | None) -> Script[bool]:
    """Let the camera go to its own position. Gives whether it seems to have arrived."""
    odometry = mount.odometry
    start = odometry.pose
    began_t = moving_t = mount.t
    mount.recall = position
    mount.is_recalling = True
    lost_track = False
    while mount.t - began_t < mount.delay_s + RECALL_START_S or mount.t - moving_t < RECALL_REST_S:
        mount.suspend_monitor()
        mount.note_motion(mount.t - mount.delay_s, zooms=False)
        odometry.zooms_until = mount.t + 1
        yield STOP
        blurred = mount.glance.camera.cut or not mount.glance.camera.trusted
        lost_track |= blurred
        if (
            blurred
            or _distance(CameraPose(), CameraPose(*odometry.moved(0.3)[1]), odometry.scale) > RECALL_REST
        ):
            moving_t = mount.t
        # A preset of the user's has no known pose, so it can only be checked on the way.
        leaves = (
            preset is None and mount.is_outside_limits(odometry.pose) and not mount.is_outside_limits(start)
        )
        if leaves or mount.t - began_t > MAX_MOVE_S / 3:
            break
    mount.is_recalling = False
    yield STOP
    if preset is None:
        return True
    if mount.locate(preset.landmark):
        return _distance(odometry.pose, preset.pose, odometry.scale) < NEAR / 3
    ignored = not lost_track and _distance(start, odometry.pose, odometry.scale) < RECALL_REST
    if ignored and _distance(start, preset.pose, odometry.scale) > NEAR:
        return False
    odometry.correct(preset.pose)
    return True


def _approach(mount: Mount, pose: CameraPose, landmark: Landmark | None) -> Script[Fix | None]:
    """Gives the landmark's last fix, or None if it was never in the picture."""
    fix = None
    for approach in range(MAX_APPROACHES):
        if not (yield from go_to_pose(mount, pose)) and approach:
            break
        fix = mount.locate(landmark) or fix
    return fix


def _distance(a: CameraPose, b: CameraPose, scale: float) -> float:
    """In widths of the present picture, with zoom as a logarithm."""
    return math.hypot((a.pan - b.pan) * scale, (a.tilt - b.tilt) * scale, (a.zoom - b.zoom) / 2)
