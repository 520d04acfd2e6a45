"""Where a subject is, in terms of the user's zones and ignored regions."""

from saccade_server.config import Config
from saccade_server.geometry import polygon_contains
from saccade_server.tracking.scene import Scene, Track


def zones_of(track: Track, scene: Scene, config: Config) -> tuple[str, ...]:
    """An object is where it stands: at the middle of its bottom edge.

    A face is where its body stands if a detector has found that, and otherwise at its own centre.
    """
    if not config.zones:
        return ()
    if track.parent:
        track = next((other for other in scene.tracks if other.id == track.parent), track)
    x, y, _, height = track.box
    if track.kind != "face":
        # A zone that is drawn by hand to the frame's edge seldom quite reaches it.
        y = min(y + height / 2, 0.98 * scene.height)
    if pose := scene.head_pose:  # zones are in the pixels of the head's first view, so they stay on the scene
        x = scene.width * (0.5 + pose.pan) + (x - scene.width / 2) / pose.scale
        y = scene.height / 2 - scene.width * pose.tilt + (y - scene.height / 2) / pose.scale
    return tuple(name for name, corners in config.zones.items() if polygon_contains(corners, x, y))


def is_ignored(track: Track, config: Config) -> bool:
    x, y, _, _ = track.box
    return any(0 <= x - left < width and 0 <= y - top < height for left, top, width, height in config.ignore)
