"""What a thing looks like, coarsely: the colours of a few parts, such as a face's hair, skin and collar.

That tells apart the few people who share a room within a minute. It holds no shape, so it cannot recognise a
face. Colours are compared as logarithms, so a difference counts the same on dark skin as on light.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.geometry import Box, Rect

SAMPLES = (9, 6)  # across and down each part
PICTURE_PX = (32, 64)
THUMBNAIL_PX = (12, 9)
MAX_VIEWS = 6
MIN_USUAL = 0.3
NEW_VIEW = 0.35  # the distance from which a view is kept beside the others, and not merged into the nearest

# How much one thing's brightness and its two opponent colours usually vary, as logarithms.
SPREAD = np.array([0.12, 0.035, 0.045])
SHADE = 0.3  # the share of an overall change of brightness that is put down to shade
BLACK = 0.08  # of the frame's mean level; it is added before the logarithm, as darker colours are noise
_TO_OPPONENTS = np.array([[1 / 3, 1 / 3, 1 / 3], [0, -1, 1], [-1, 0.5, 0.5]]).T


def _sample_points(*parts: tuple[float, float, float, float]) -> np.ndarray:
    """Each part is a left, top, right and bottom, from the centre of a box and in its widths and heights."""
    across, down = ((np.arange(count) + 0.5) / count for count in SAMPLES)
    grid = np.stack(np.meshgrid(across, down), -1).reshape(-1, 2)
    corners = np.array(parts)[:, None]
    return corners[..., :2] + grid * (corners[..., 2:] - corners[..., :2])


FACE_PARTS = _sample_points(
    (-0.3, -0.66, 0.3, -0.48),  # the hair
    (-0.3, -0.45, 0.3, -0.25),  # the forehead
    (-0.35, -0.2, 0.35, 0.0),  # the eyes
    (-0.35, 0.0, 0.35, 0.2),  # the cheeks
    (-0.25, 0.22, 0.25, 0.48),  # the mouth and the chin
    (-0.3, 0.55, 0.3, 0.8),  # the neck
    (-0.75, 0.8, -0.25, 1.2),  # the chest, in three
    (-0.25, 0.85, 0.25, 1.25),
    (0.25, 0.8, 0.75, 1.2),
)
SEEN_FROM_BEHIND = np.array([True, False, False, False, False, False, True, True, True])
# Stripes down the middle of the box, whose sides are mostly background.
OBJECT_PARTS = _sample_points(
    (-0.14, -0.48, 0.14, -0.36),
    (-0.25, -0.33, 0.25, -0.2),
    (-0.25, -0.2, 0.25, -0.05),
    (-0.25, -0.05, 0.25, 0.1),
    (-0.22, 0.1, 0.22, 0.25),
    (-0.22, 0.25, 0.22, 0.42),
)


class Appearance(NamedTuple):
    colours: np.ndarray  # (parts, 3, BGR): of the darkest, middle and brightest third of each part
    seen: np.ndarray  # whether each part lies within the frame
    light: np.ndarray  # a thumbnail of the whole frame, from which a change of light is measured


def light_of(frame: Frame) -> np.ndarray:
    across, down = THUMBNAIL_PX
    picture = _in_colour(frame, Rect(0, 0, frame.width, frame.height), (4 * across, 4 * down))
    return cv2.resize(picture, THUMBNAIL_PX, interpolation=cv2.INTER_AREA).reshape(-1, 3) + 1.0


def appearance_of(frame: Frame, box: Box, parts: np.ndarray, light: np.ndarray) -> Appearance:
    places = parts * box[2:] + box[:2]
    far = np.array([frame.width, frame.height])
    seen = ((places >= 0) & (places < far)).all(axis=2).mean(axis=1) > 0.7
    low = places.min(axis=(0, 1)).clip(0, far - 1).astype(int)
    high = (places.max(axis=(0, 1)) + 1).clip(low + 1, far).astype(int)
    picture = _in_colour(frame, Rect(*low.tolist(), *high.tolist()), PICTURE_PX)
    cells = ((places - low) / (high - low)).clip(0, 0.999) * PICTURE_PX
    pixels = picture[cells[..., 1].astype(int), cells[..., 0].astype(int)].astype(np.float32)
    order = pixels.sum(axis=2).argsort(axis=1, kind="stable")
    thirds = np.take_along_axis(pixels, order[..., None], 1).reshape(len(parts), 3, -1, 3)
    return Appearance(thirds.mean(axis=2), seen, light)


def _in_colour(frame: Frame, rect: Rect, size: tuple[int, int]) -> np.ndarray:
    picture = frame.resized(*rect, size)
    return picture if picture.ndim == 3 else cv2.cvtColor(picture, cv2.COLOR_GRAY2BGR)


class Gallery:
    """Up to `MAX_VIEWS` appearances of one thing, as it looks different from each side."""

    def __init__(self, first: Appearance, usual: float) -> None:
        self.usual = usual  # the distance of the thing from itself: larger if it is small, or turns about
        self._colours = first.colours[None].copy()
        self._seen = first.seen[None].copy()
        self._light = first.light  # under which all the views are stated

    def distances(self, appearances: Sequence[Appearance]) -> np.ndarray:
        """From each appearance in one frame to the nearest view, less the `usual` distance."""
        colours = np.stack([appearance.colours for appearance in appearances])
        seen = np.stack([appearance.seen for appearance in appearances])
        light = appearances[0].light
        found = self._to_views(self._colours, colours, seen, light).min(axis=0)
        gain = self._gain(light)
        # The rest of the frame may have changed for another reason than light, so try both ways.
        if np.abs(gain - 1).max() > 0.04:
            found = np.minimum(found, self._to_views(self._colours * gain, colours, seen, light).min(axis=0))
        return found - self.usual

    def add(self, appearance: Appearance) -> None:
        """The nearest view takes it in. If none is near, it replaces the view that was used longest ago."""
        colours, seen, light = appearance
        both = np.concatenate([self._colours, self._colours * self._gain(light)])
        as_it_was, relit = self._to_views(both, colours[None], seen[None], light).reshape(2, -1)
        if relit.min() < as_it_was.min():
            self._colours = both[len(relit) :]
        self._light = light
        distances = min(as_it_was, relit, key=np.min)
        nearest = distances.argmin()
        self.usual += 0.3 * (max(distances[nearest], MIN_USUAL) - self.usual)
        kept = np.arange(len(distances))
        if distances[nearest] < NEW_VIEW:
            weight = np.where(self._seen[nearest], 0.3 * seen, 1.0)[:, None, None]
            colours = self._colours[nearest] + weight * (colours - self._colours[nearest])
            seen = seen | self._seen[nearest]
            kept = kept[kept != nearest]
        kept = kept[1 - MAX_VIEWS :]
        self._colours = np.concatenate([self._colours[kept], colours[None]])
        self._seen = np.concatenate([self._seen[kept], seen[None]])

    def _gain(self, light: np.ndarray) -> np.ndarray:
        """The change of each colour's level in most of the frame."""
        return np.sort(light / self._light, axis=0)[len(light) // 2]

    def _to_views(
        self, views: np.ndarray, colours: np.ndarray, seen: np.ndarray, light: np.ndarray
    ) -> np.ndarray:
        """(views, appearances) of the mean Cauchy loss, under which one hidden part does not decide."""
        black = BLACK * light.mean() + 1
        change = (np.log(views + black)[:, None] - np.log(colours + black)) @ _TO_OPPONENTS
        shared = np.resize(self._seen, views.shape[:2])[:, None] & seen
        count = shared.sum(axis=2)
        weights = shared / np.maximum(count, 1)[..., None]
        change[..., 0] -= SHADE * (change[..., 0].mean(axis=3) * weights).sum(axis=2)[..., None, None]
        loss = (np.log1p((change / SPREAD) ** 2).mean(axis=(3, 4)) * weights).sum(axis=2)
        return np.where(count > 0, loss, 1.0)
