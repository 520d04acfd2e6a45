"""What a thing looks like, coarsely: the colours of a few parts, such as a face's hair, skin and collar.

That tells apart the few people who share a room within a minute. It holds no shape, so it cannot recognise a
face. Colours are compared as logarithms, so a difference counts the same on dark skin as on light.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.geometry import Box, Rect
from saccade_server.jit import arrays, kernel
from saccade_server.numeric import clamp

SAMPLES = (9, 6)  # across and down each part
PICTURE_PX = (32, 64)
THUMBNAIL_PX = (12, 9)
MAX_VIEWS = 6
USUAL_GAIN = 0.3  # the weight of a new appearance in the running means
MIN_USUAL = 0.3
NEW_VIEW = 0.35  # the distance from which a view is kept beside the others, and not merged into the nearest

# How much one thing's brightness and its two opponent colours usually vary, as logarithms.
BRIGHTNESS_SPREAD = 0.12
RED_GREEN_SPREAD = 0.035
YELLOW_BLUE_SPREAD = 0.045
SHADE = 0.3  # the share of an overall change of brightness that is put down to shade
BLACK = 0.08  # of the frame's mean level; it is added before the logarithm, as darker colours are noise
WORST_PART = 0.29  # the distance is at least this share of any part's weighted loss, so other hair tells
MIN_INSIDE = 0.7  # the share of a part that must be within the frame
NO_PART_DISTANCE = 1.0  # between two views that have no part in common
_UNCHANGED = np.ones(3)


class Parts(NamedTuple):
    points: np.ndarray  # (parts, samples, 2), from the centre of a box and in its widths and heights
    weights: np.ndarray


def _parts(*rows: tuple[float, float, float, float, float]) -> Parts:
    """Each row is a left, top, right and bottom, and a weight."""
    across, down = ((np.arange(count) + 0.5) / count for count in SAMPLES)
    grid = np.stack(np.meshgrid(across, down), -1).reshape(-1, 2)
    table = np.array(rows)[:, None]
    return Parts(table[..., :2] + grid * (table[..., 2:4] - table[..., :2]), table[:, 0, 4].copy())


# Clothes count least, as people may dress alike.
FACE_PARTS = _parts(
    (-0.3, -0.66, 0.3, -0.48, 2),  # the hair
    (-0.3, -0.45, 0.3, -0.25, 1),  # the forehead
    (-0.35, -0.2, 0.35, 0.0, 1),  # the eyes
    (-0.35, 0.0, 0.35, 0.2, 1),  # the cheeks
    (-0.25, 0.22, 0.25, 0.48, 1),  # the mouth and the chin
    (-0.3, 0.55, 0.3, 0.8, 0.5),  # the neck
    (-0.75, 0.8, -0.25, 1.2, 0.5),  # the chest, in three
    (-0.25, 0.85, 0.25, 1.25, 0.5),
    (0.25, 0.8, 0.75, 1.2, 0.5),
)
BACK_OF_HEAD_PARTS = FACE_PARTS._replace(weights=FACE_PARTS.weights * (1, 0, 0, 0, 0, 0, 1, 1, 1))
# Stripes down the middle of the box, whose sides are mostly background.
OBJECT_PARTS = _parts(
    (-0.14, -0.48, 0.14, -0.36, 1),
    (-0.25, -0.33, 0.25, -0.2, 1),
    (-0.25, -0.2, 0.25, -0.05, 1),
    (-0.25, -0.05, 0.25, 0.1, 1),
    (-0.22, 0.1, 0.22, 0.25, 1),
    (-0.22, 0.25, 0.22, 0.42, 1),
)


class Appearance(NamedTuple):
    colours: np.ndarray  # (parts, 3, BGR): of the darkest, middle and brightest third of each part
    weights: np.ndarray  # 0 for a part that lies outside the frame
    light: np.ndarray  # a thumbnail of the whole frame, from which a change of light is measured


def light_of(frame: Frame) -> np.ndarray:
    across, down = THUMBNAIL_PX
    picture = _in_colour(frame, Rect(0, 0, frame.width, frame.height), (4 * across, 4 * down))
    return cv2.resize(picture, THUMBNAIL_PX, interpolation=cv2.INTER_AREA).reshape(-1, 3) + 1.0


def appearance_of(frame: Frame, box: Box, parts: Parts, light: np.ndarray) -> Appearance:
    points = parts.points
    left, top = points[:, 0].min(axis=0).tolist()
    right, bottom = points[:, -1].max(axis=0).tolist()
    x, y, width, height = box
    first_x = clamp(int(x + left * width), 0, frame.width - 1)
    first_y = clamp(int(y + top * height), 0, frame.height - 1)
    last_x = clamp(int(x + right * width), first_x, frame.width - 1)
    last_y = clamp(int(y + bottom * height), first_y, frame.height - 1)
    rect = Rect(first_x, first_y, last_x + 1, last_y + 1)
    picture = _in_colour(frame, rect, PICTURE_PX)
    # The box in pixels of that picture, whose sides are the frame's wherever a part reaches past them.
    across, down = PICTURE_PX[0] / rect.width, PICTURE_PX[1] / rect.height
    placed = (x - first_x) * across, (y - first_y) * down, width * across, height * down
    colours = np.zeros((len(points), 3, 3))
    seen = np.empty(len(points), np.bool_)
    sample_thirds(picture, points, placed, colours, seen)
    return Appearance(colours, seen * parts.weights, light)


def _in_colour(frame: Frame, rect: Rect, size: tuple[int, int]) -> np.ndarray:
    picture = frame.resized(*rect, size)
    return np.array(picture) if picture.ndim == 3 else cv2.cvtColor(picture, cv2.COLOR_GRAY2BGR)


class Gallery:
    """Up to `MAX_VIEWS` appearances of one thing, as it looks different from each side."""

    def __init__(self, first: Appearance, usual: float) -> None:
        self.usual = usual  # the distance of the thing from itself: larger if it is small, or turns about
        self._colours = first.colours[None].copy()
        self._seen = first.weights[None] > 0
        self._light = first.light  # under which all the views are stated

    def distances(self, appearances: Sequence[Appearance]) -> np.ndarray:
        """From each appearance in one frame to the nearest view, less the `usual` distance."""
        light = appearances[0].light
        gain = self._gain(light)
        # The rest of the frame may have changed for another reason than light, so try both ways.
        gains = (_UNCHANGED, gain) if max(abs(each - 1) for each in gain.tolist()) > 0.04 else (_UNCHANGED,)
        found = [min(min(self._to_views(appearance, each)) for each in gains) for appearance in appearances]
        return np.array(found) - self.usual

    def add(self, appearance: Appearance) -> None:
        """The nearest view takes it in. If none is near, it replaces the view that was used longest ago."""
        colours, weights, light = appearance
        seen = weights > 0
        gain = self._gain(light)
        distances = self._to_views(appearance, _UNCHANGED)
        if min(relit := self._to_views(appearance, gain)) < min(distances):
            self._colours = self._colours * gain
            distances = relit
        self._light = light
        nearest = distances.index(min(distances))
        self.usual += USUAL_GAIN * (max(distances[nearest], MIN_USUAL) - self.usual)
        kept = np.arange(len(distances))
        if distances[nearest] < NEW_VIEW:
            weight = np.where(self._seen[nearest], USUAL_GAIN * seen, 1.0)[:, None, None]
            colours = self._colours[nearest] + weight * (colours - self._colours[nearest])
            seen = seen | self._seen[nearest]
            kept = kept[kept != nearest]
        kept = kept[1 - MAX_VIEWS :]
        self._colours = np.concatenate([self._colours[kept], colours[None]])
        self._seen = np.concatenate([self._seen[kept], seen[None]])

    def _gain(self, light: np.ndarray) -> np.ndarray:
        """The change of each colour's level in most of the frame."""
        return np.sort(light / self._light, axis=0)[len(light) // 2]

    def _to_views(self, appearance: Appearance, gain: np.ndarray) -> list[float]:
        colours, weights, light = appearance
        found = np.empty(len(self._colours))
        view_distances(self._colours, self._seen, gain, colours, weights, light, found)
        return found.tolist()


@kernel
def sample_thirds(
    picture: np.ndarray,
    parts: np.ndarray,
    box: tuple[float, float, float, float],
    colours: np.ndarray,
    seen: np.ndarray,
) -> None:
    """Rank each part's samples by brightness, and add up the mean colour of each third in `colours`."""
    height, width = picture.shape[:2]
    count = parts.shape[1]
    samples = arrays.empty(3 * count, np.float64)
    levels = arrays.empty(count, np.float64)
    for part in range(len(parts)):
        inside = 0
        for i in range(count):
            x = box[0] + parts[part, i, 0] * box[2]
            y = box[1] + parts[part, i, 1] * box[3]
            inside += 0 <= x < width and 0 <= y < height
            column = int(clamp(x, 0.0, width - 1.0))
            row = int(clamp(y, 0.0, height - 1.0))
            levels[i] = i / count  # breaks ties
            for channel in range(3):
                samples[3 * i + channel] = picture[row, column, channel]
                levels[i] += picture[row, column, channel]
        seen[part] = inside > MIN_INSIDE * count
        for i in range(count):
            rank = 0
            for other in range(count):
                rank += levels[other] < levels[i]
            for channel in range(3):
                colours[part, 3 * rank // count, channel] += 3 * samples[3 * i + channel] / count


@kernel
def view_distances(
    views: np.ndarray,
    views_seen: np.ndarray,
    gain: np.ndarray,
    colours: np.ndarray,
    weights: np.ndarray,
    light: np.ndarray,
    found: np.ndarray,
) -> None:
    """To each view, the weighted mean Cauchy loss over the parts that both show."""
    black = 1.0
    for i in range(len(light)):
        black += BLACK * (light[i, 0] + light[i, 1] + light[i, 2]) / light.size
    changes = arrays.empty(colours.shape, np.float64)
    for view in range(len(views)):
        total = brighter = loss = worst = 0.0
        for part in range(len(weights)):
            weight = weights[part] * views_seen[view, part]
            total += 9 * weight
            for third in range(3):
                for channel in range(3):
                    before = gain[channel] * views[view, part, third, channel] + black
                    change = math.log(before / (colours[part, third, channel] + black))
                    changes[part, third, channel] = change
                    brighter += weight * change
        for part in range(len(weights)):
            weight = weights[part] * views_seen[view, part]
            part_loss = 0.0
            for third in range(3):
                blue, green, red = changes[part, third, 0], changes[part, third, 1], changes[part, third, 2]
                brightness = ((blue + green + red) / 3 - SHADE * brighter / total) / BRIGHTNESS_SPREAD
                red_green = (red - green) / RED_GREEN_SPREAD
                yellow_blue = ((red + green) / 2 - blue) / YELLOW_BLUE_SPREAD
                part_loss += math.log((1 + brightness**2) * (1 + red_green**2) * (1 + yellow_blue**2))
            loss += weight * part_loss
            worst = max(worst, weight * part_loss / 9)
        found[view] = max(loss / total, WORST_PART * worst) if total else NO_PART_DISTANCE


def warm_up(frame: Frame, box: Box) -> None:
    """Compile this module's kernels."""
    appearance = appearance_of(frame, box, FACE_PARTS, light_of(frame))
    Gallery(appearance, MIN_USUAL).distances([appearance])
