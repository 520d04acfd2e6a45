"""What the tracker knows on one frame. It is immutable, so it can be kept or handed to another thread."""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

from saccade_server.geometry import Box
from saccade_server.numeric import clamp
from saccade_server.vision import CameraMotion

# "scenery" is no thing in the scene: it is the place that the crop shows when nobody leads.
TrackKind = Literal["lock", "face", "object", "mover", "scenery"]
TrackState = Literal["tentative", "confirmed", "lost"]
SUBJECT_KINDS = ("face", "object")  # these are what events report as subjects

MAX_LOG_ZOOM = 5.0  # no lens has such a range, so a sum beyond it is drift, or a camera that travels


class Track(NamedTuple):
    """One thing, on one frame.

    Subjects' ids reach users, and count up from 1. Locks and movers count down from -1, which leaves no gaps
    among the subjects. A tentative track has the id 0.
    """

    id: int
    kind: TrackKind
    box: Box
    first_t: float = 0.0
    last_t: float = 0.0  # when its box was last measured
    state: TrackState = "confirmed"
    label: str = ""
    confidence: float = 1.0
    moving: bool = False  # through the scene, just now
    live: bool = False  # it has lately shown that it is no portrait, parked car or fluttering flag
    speaking: float = 0.0  # a face's mouth motion, from 0 to 1
    facing: float = 0.0  # a face's yaw, from -1 (towards the picture's left) to 1
    parent: int = 0  # the id of the detector's person that a face belongs to
    frozen: bool = False  # its pixels have never changed, as in a photo
    dwell_s: float = 0.0  # how long the gaze has lately been on a mover
    displaced: bool = False  # a mover has gone somewhere, which a flag never does
    live_t: float = -math.inf  # when a subject last showed liveness by itself, and not through its person
    visibility: float = 1.0  # low while something covers a subject, or the detector misses it

    def is_same(self, other: "Track | None") -> bool:
        """Whether the two are one thing, or a face and the person that it belongs to."""
        return other is not None and (
            self.id == other.id or self.id == other.parent or self.parent == other.id
        )


class CameraPose(NamedTuple):
    """Where the camera points, integrated from its ego-motion. It lags the camera by the video's latency.

    `pan` is to the right and `tilt` upward, both in widths of the picture at a `zoom` of 0.
    """

    pan: float = 0.0
    tilt: float = 0.0
    zoom: float = 0.0  # the logarithm of the magnification

    @property
    def scale(self) -> float:
        return math.exp(clamp(self.zoom, -MAX_LOG_ZOOM, MAX_LOG_ZOOM))

    def after(self, camera: CameraMotion, width: int, zoom: float) -> "CameraPose":
        """The pose after this frame's motion, at a new `zoom`."""
        view_px = width * math.exp(clamp(zoom, -MAX_LOG_ZOOM, MAX_LOG_ZOOM))
        return CameraPose(self.pan - camera.dx / view_px, self.tilt + camera.dy / view_px, zoom)

    def new_share(self, earlier: "CameraPose", width: int, height: int) -> float:
        """Roughly the share of the picture that was out of view at an earlier pose."""
        turned = abs(self.pan - earlier.pan) + abs(self.tilt - earlier.tilt) * width / height
        return turned * self.scale + abs(self.zoom - earlier.zoom)


class Scene(NamedTuple):
    t: float
    width: int
    height: int
    camera: CameraMotion  # since the frame before
    pose: CameraPose
    cut_t: float  # when this shot began
    tracks: tuple[Track, ...] = ()
    head_pose: CameraPose | None = None  # `pose` without its drift, while a head turns the camera


def subject_at(tracks: Iterable[Track], x: float, y: float) -> Track | None:
    """The smallest face or object whose box holds a point."""
    under = [track for track in tracks if track.kind in SUBJECT_KINDS and track.box.contains(x, y)]
    return min(under, key=lambda track: track.box.area, default=None)
