"""Chooses a subject's best picture: whole, facing the camera, large and sharp."""

import math

import cv2
import numpy as np

from saccade_server.files.frame import Frame, resize
from saccade_server.files.jpeg_codec import encode
from saccade_server.geometry import Box, Rect
from saccade_server.numeric import clamp
from saccade_server.tracking.scene import Scene, Track

FACE_MARGIN = 2.2  # the picture's side, in sizes of the face: room for the hair and the shoulders
OBJECT_MARGIN = 1.3
SMALL_FACE_PX = 28  # a narrower face is a blur by itself, so the picture shows the whole person,
FIGURE_FACES = 11  # who with a margin is this many faces tall
MIN_SIDE_PX = 64  # of a picture
MAX_ASPECT = 1.5  # of a picture, so that a thin subject is shown with its surroundings
MAX_SIDE_PX = 640
JPEG_QUALITY = 85
AMPLE_PX = 160  # a subject of this size gains nothing by being larger
CUT_OFF_WEIGHT = 0.2  # of a subject that touches the frame's edge
NO_FACE_WEIGHT = 0.5  # of a body whose face does not show
HALF_FRONTAL = 0.35  # the `facing` at which a face is worth half as much
SHARPNESS_PX = 48  # every subject is measured at this size, so that measures compare
IMPROVEMENT = 1.1  # the factor by which a new shot must beat the best
MIN_INTERVAL_S = 0.1  # between measures of sharpness. It grows with the time since the last better shot,
INTERVAL_SHARE = 0.2  # by this share of it,
MAX_INTERVAL_S = 2.0


class Cutout:
    """A part of a frame, copied when it is first read. Until then, it holds the whole frame."""

    def __init__(self, frame: Frame, rect: Rect) -> None:
        self.rect = rect
        self._source: Frame | np.ndarray = frame

    def pixels(self) -> np.ndarray:
        source = self._source  # read once, as two threads may ask
        if isinstance(source, Frame):
            source = self._source = source.part(*self.rect).copy()
        return source

    def __getstate__(self) -> dict[str, object]:
        """A decoder's frame can be neither pickled nor copied, so the part is cut first."""
        self.pixels()
        return vars(self)


class BestShot:
    """Keeps the best frame so far, and cuts it only when it is read."""

    def __init__(self) -> None:
        self.quality = 0.0
        self._pose_quality = 0.0  # of the best shot
        self._improved_t = self._measured_t = -math.inf
        self.cutout: Cutout | None = None  # of the best shot, until it is taken
        self._jpeg: bytes | None = None

    def offer(self, frame: Frame, scene: Scene, face: Track | None, body: Track | None) -> bool:
        """Whether this frame of a subject, who has a face, a body or both, is now the best."""
        shown = body or face
        since_s = scene.t - self._measured_t
        if shown is None or since_s < MIN_INTERVAL_S:
            return False
        pose = _pose_quality(scene, shown) * (_pose_quality(scene, face) if face and body else 1.0) ** 0.25
        if face is None:
            pose *= NO_FACE_WEIGHT
        interval_s = min(INTERVAL_SHARE * (scene.t - self._improved_t), MAX_INTERVAL_S)
        # Sharpness needs the pixels, so it is measured at once only if the pose has clearly improved.
        if since_s < interval_s and pose < IMPROVEMENT**2 * self._pose_quality:
            return False
        self._measured_t = scene.t
        quality = pose * sharpness(frame, (face or shown).box)
        if self.quality and quality <= IMPROVEMENT * self.quality:
            return False
        self.quality = quality
        self._pose_quality = pose
        self._improved_t = scene.t
        self.cutout = Cutout(frame, _picture_rect(shown, frame))
        return True

    def take(self) -> Cutout:
        """The best shot so far, once. Later frames must still beat it."""
        assert self.cutout
        cutout = self.cutout
        self.cutout = None
        return cutout

    def jpeg(self) -> bytes | None:
        """The best shot so far, at most MAX_SIDE_PX a side. It is the same object until a better is found."""
        if self.cutout:
            picture = self.take().pixels()
            height, width = picture.shape[:2]
            if (scale := MAX_SIDE_PX / max(width, height)) < 1:
                size = max(round(scale * width), 1), max(round(scale * height), 1)
                picture = cv2.resize(picture, size, interpolation=cv2.INTER_AREA)
            self._jpeg = encode(picture, JPEG_QUALITY)
        return self._jpeg


def sharpness(frame: Frame, box: Box) -> float:
    """The RMS gradient along the weakest direction, which motion blur and defocus both lower.

    It is the root of the structure tensor's smaller eigenvalue, over the contrast.
    """
    plane, step = frame.reduced(max(min(box.width, box.height) / SHARPNESS_PX, 1.0))
    rect = Box(*(value / step for value in box)).rect_within(plane.shape[1], plane.shape[0])
    patch = resize(plane[rect.slices], (SHARPNESS_PX, SHARPNESS_PX))
    grey = (patch if patch.ndim == 2 else patch[..., 1]).astype(np.float32)
    gradients = np.stack([np.diff(grey, axis=0)[:, 1:].ravel(), np.diff(grey, axis=1)[1:].ravel()])
    (yy, xy), (_, xx) = gradients @ gradients.T / gradients.shape[1]
    weakest = (xx + yy) / 2 - math.hypot((xx - yy) / 2, xy)
    # The offset keeps the noise of a dark frame from passing for detail.
    return math.sqrt(max(weakest, 1e-6)) / (float(grey.std()) + 16)


def _pose_quality(scene: Scene, track: Track) -> float:
    """From 0 to 1, by all that the tracker knows without reading pixels."""
    box = track.box
    left, top, right, bottom = box.edges
    room = min(left / box.width, (scene.width - right) / box.width)
    room = min(room, top / box.height, (scene.height - bottom) / box.height)
    wanted_room = 0.3 if track.kind == "face" else 0.05
    whole = CUT_OFF_WEIGHT + (1 - CUT_OFF_WEIGHT) * clamp(room / wanted_room, 0.0, 1.0)
    occluded = max((box.iou(each.box) for each in scene.tracks if _may_hide(each, track)), default=0.0)
    size = min(math.sqrt(box.area) / AMPLE_PX, 1.0) ** 0.5
    frontal = 1 / (1 + (track.facing / HALF_FRONTAL) ** 2)
    return whole * (1 - occluded) ** 2 * size * frontal * track.confidence**2 * track.visibility


def _may_hide(other: Track, track: Track) -> bool:
    return other.kind == track.kind and other.id != track.id


def _picture_rect(track: Track, frame: Frame) -> Rect:
    box = track.box.scaled(FACE_MARGIN if track.kind == "face" else OBJECT_MARGIN)
    if track.kind == "face" and track.box.width < SMALL_FACE_PX:
        height = FIGURE_FACES * track.box.height
        box = Box(box.x, box.y + 0.35 * height, 0, height)
    width = max(box.width, box.height / MAX_ASPECT, MIN_SIDE_PX)
    height = max(box.height, box.width / MAX_ASPECT, MIN_SIDE_PX)
    return Box(box.x, box.y, width, height).rect_within(frame.width, frame.height)
