"""A picture of the scene around a target, kept in place while the camera moves."""

import math

import cv2
import numpy as np

from saccade_server.jit import kernel
from saccade_server.numeric import ema, ema_gain
from saccade_server.targets.lock.pose import Pose, inverse, ramp
from saccade_server.targets.lock.window import Patch

INSIDE, KNOWN, SAME, CHANGED = range(4)  # the planes that `compare` gives
_SIDE = 88  # points, two to a cell
_OFF_CENTRE, _OFF_SIZE = 10, 1.33  # at which the picture is drawn anew around the target
_MEMORY_S, _SETTLE_S, _FORGET_S = 0.4, 0.08, 15.0
_HEALING_S = 0.8  # a target without detail cannot be told from the trace that it leaves, which must fade
_RELUCTANCE = 0.75  # to take in a change
_TOLERANCE = 20.0  # summed over three channels
_SLACK = 0.25  # of an edge's height, since no picture lies exactly in place
_SOFTEN = np.array([0.19, 0.62, 0.19], np.float32)  # as much as the two interpolations of the picture do
_STIRRING, _STIR_S = 0.12, 0.1  # the share of the box that changes when a target walks out of it


class LocalBackground:
    """A point holds a colour and how well it is known, or -1 if it has only been seen inside the box.

    Such a point may be the target, standing still. It counts once the box changes from within, for then the
    target is moving, and what stays is not part of it.
    """

    def __init__(self, pose: Pose) -> None:
        self._points: np.ndarray = np.zeros((_SIDE, _SIDE, 4), np.float32)
        self._to_frame = Pose(pose.x, pose.y, pose.cell).matrix(2, _SIDE, _SIDE)
        self.target_motion = self._intrusion = 0.0

    def apply_camera_motion(self, move: np.ndarray) -> None:
        self._to_frame = move @ self._to_frame

    def align(self, patch: Patch) -> None:
        """One Gauss-Newton step on place and exposure, so that the errors of `carry` do not add up."""
        normal, pull = np.eye(7) * 500, np.zeros(7)
        _gather(patch.colours, self._points, inverse(self._to_frame) @ patch.to_frame, normal, pull)
        a, b, x, c, d, y, gain = np.linalg.solve(normal, pull).clip(-2, 2).tolist()
        a, b, c, d = a / 32, b / 32, c / 32, d / 32
        step = (1 + a, b, x - (a + b) * _SIDE / 2), (c, 1 + d, y - (c + d) * _SIDE / 2), (0, 0, 1)
        self._to_frame = self._to_frame @ inverse(np.array(step))
        if abs(gain) > 0.03:
            cv2.multiply(self._points, np.array([1 + gain / 10] * 3 + [1]), self._points)

    def compare(self, patch: Patch) -> np.ndarray:
        """For each colour sample, from 0 to 1: in the frame, known, known and the same, and changed."""
        planes = np.empty((4, *patch.colours.shape[:2]), np.float32)
        colours, to_points = cv2.sepFilter2D(patch.colours, -1, _SOFTEN, _SOFTEN), inverse(self._to_frame)
        given = *patch.frame_size, _TOLERANCE, _SLACK, self.target_motion
        _compare(colours, self._points, to_points @ patch.to_frame, patch.to_frame, *given, planes)
        return planes

    def watch(self, planes: np.ndarray, margin: int, dt: float) -> None:
        """Judge a close look at the target. Change that came in over the box's sides is something else's."""
        changed, m = planes[CHANGED], 2 * margin + 2
        sides = changed[m - 6 : m - 2, m:-m], changed[2 - m : 6 - m, m:-m]
        sides += changed[m:-m, m - 6 : m - 2], changed[m:-m, 2 - m : 6 - m]  # type: ignore[assignment]
        self._intrusion = max(*(cv2.mean(side)[0] for side in sides), self._intrusion * math.exp(-dt))
        core = cv2.mean(changed[m + 2 : -m - 2, m + 2 : -m - 2])[0]
        own = ramp(core - self._intrusion * (1 - self.target_motion), 0, _STIRRING) * ramp(core, 0, _STIRRING)
        self.target_motion = ema(self.target_motion, own, dt, _STIR_S)

    def learn(self, patch: Patch, planes: np.ndarray, box: Pose, rows: int, cols: int, dt: float) -> None:
        """Take in a patch, in which the target covers rows x cols cells."""
        (a, b, _), (c, d, _), _ = self._to_frame.tolist()
        u, v, _ = inverse(self._to_frame) @ (box.x, box.y, 1)
        size = 2 * math.sqrt(abs(a * d - b * c)) / box.cell
        if max(abs(u - _SIDE / 2), abs(v - _SIDE / 2)) > _OFF_CENTRE or max(size, 1 / size) > _OFF_SIZE:
            centred = Pose(box.x, box.y, box.cell).matrix(2, _SIDE, _SIDE)
            mapping, flags = (inverse(self._to_frame) @ centred)[:2], cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
            self._points, self._to_frame = (
                cv2.warpAffine(self._points, mapping, (_SIDE, _SIDE), flags=flags),
                centred,
            )
        to_patch, to_box = (inverse(m) @ self._to_frame for m in (patch.to_frame, box.matrix()))
        healing = ramp(1 - box.detail, 0.5, 0.8) * ema_gain(dt, _HEALING_S)
        rates = ema_gain(dt, _MEMORY_S), ema_gain(dt, _SETTLE_S), dt / _FORGET_S, _RELUCTANCE, healing
        _absorb(patch.colours, planes, to_patch, to_box, cols / 2, rows / 2, *rates, self._points)


@kernel
def _gather(
    colours: np.ndarray, points: np.ndarray, m: np.ndarray, normal: np.ndarray, pull: np.ndarray
) -> None:
    """The normal equations of an affine step and a gain, from the green of every fourth sample."""
    slopes = np.empty(7)
    for y in range(1, colours.shape[0], 2):
        for x in range(y // 2 % 2, colours.shape[1], 2):
            u, v = m[0, 0] * x + m[0, 1] * y + m[0, 2], m[1, 0] * x + m[1, 1] * y + m[1, 2]
            if not (0 <= u < _SIDE - 1 and 0 <= v < _SIDE - 1):
                continue
            col, row = int(u), int(v)
            if min(points[row, col, 3], points[row + 1, col + 1, 3]) > 0.5:
                p, q = points[row, col, 1], points[row, col + 1, 1]
                r, s = points[row + 1, col, 1], points[row + 1, col + 1, 1]
                gx, gy = q - p + (v - row) * (s - r - q + p), r - p + (u - col) * (s - q - r + p)
                value, edge = p + (u - col) * (q - p) + (v - row) * gy, gx * gx + gy * gy
                error = colours[y, x, 1] - value
                weight = 1 / ((1 + error * error / (64 + edge / 4)) ** 2 * (1 + edge / 900))
                u, v = (u - _SIDE / 2) / 32, (v - _SIDE / 2) / 32
                slopes[0], slopes[1], slopes[2], slopes[6] = gx * u, gx * v, gx, value / 10
                slopes[3], slopes[4], slopes[5] = gy * u, gy * v, gy
                for i in range(7):
                    pull[i] += weight * slopes[i] * error
                    for j in range(7):
                        normal[i, j] += weight * slopes[i] * slopes[j]


@kernel
def _compare(
    colours: np.ndarray,
    points: np.ndarray,
    m: np.ndarray,
    to_frame: np.ndarray,
    width: int,
    height: int,
    tolerance: float,
    slack: float,
    target_motion: float,
    planes: np.ndarray,
) -> None:
    zero, one, sharpness = np.float32(0), np.float32(1), np.float32(1 / tolerance**2)
    for y in range(colours.shape[0]):
        for x in range(colours.shape[1]):
            px = to_frame[0, 0] * x + to_frame[0, 1] * y + to_frame[0, 2]
            py = to_frame[1, 0] * x + to_frame[1, 1] * y + to_frame[1, 2]
            planes[INSIDE, y, x] = (px >= -0.5) & (px < width - 0.5) & (py >= -0.5) & (py < height - 0.5)
            u, v = m[0, 0] * x + m[0, 1] * y + m[0, 2], m[1, 0] * x + m[1, 1] * y + m[1, 2]
            known, alike = zero, one
            if 0 <= u < _SIDE - 1 and 0 <= v < _SIDE - 1:
                left, top = np.uint32(u), np.uint32(v)
                right, bottom, a, b = (
                    left + np.uint32(1),
                    top + np.uint32(1),
                    np.float32(u - left),
                    np.float32(v - top),
                )
                if points[top, left, 3] != 0 and points[bottom, right, 3] != 0:
                    known, apart = points[top, left, 3], zero
                    known = max(known, -known * np.float32(target_motion))
                    for k in range(3):
                        p, q, r, s = (
                            points[top, left, k],
                            points[top, right, k],
                            points[bottom, left, k],
                            points[bottom, right, k],
                        )
                        upper, lower = p + a * (q - p), r + a * (s - r)
                        error = abs(upper + b * (lower - upper) - np.float32(colours[y, x, k]))
                        apart += max(error - np.float32(slack) * (abs(p - s) + abs(q - r)), zero)
                    apart *= apart * sharpness
                    alike = one / (one + apart * apart)
            planes[KNOWN, y, x], planes[SAME, y, x], planes[CHANGED, y, x] = known, known * alike, one - alike


@kernel
def _absorb(
    colours: np.ndarray,
    planes: np.ndarray,
    m: np.ndarray,
    to_box: np.ndarray,
    half_width: float,
    half_height: float,
    gain: float,
    settling: float,
    fading: float,
    reluctance: float,
    healing: float,
    points: np.ndarray,
) -> None:
    """Running means. What is known of a point is kept while the target hides it, and slowly fades."""
    one = np.float32(1)
    for row in range(_SIDE):
        for col in range(_SIDE):
            u, v = m[0, 0] * col + m[0, 1] * row + m[0, 2], m[1, 0] * col + m[1, 1] * row + m[1, 2]
            known = points[row, col, 3]
            points[row, col, 3] = max(known - np.float32(fading), np.float32(0))
            if not (0 <= u < colours.shape[1] - 1 and 0 <= v < colours.shape[0] - 1):
                continue
            x, y = np.uint32(u), np.uint32(v)
            hidden = abs(to_box[0, 0] * col + to_box[0, 1] * row + to_box[0, 2]) < half_width
            hidden &= abs(to_box[1, 0] * col + to_box[1, 1] * row + to_box[1, 2]) < half_height
            covered = hidden and known > 0
            if planes[INSIDE, y, x] and (healing > 0 or not covered):
                right, below, a, b = x + np.uint32(1), y + np.uint32(1), np.float32(u - x), np.float32(v - y)
                share = np.float32(gain) if known else one
                if covered:
                    share = np.float32(healing)
                elif known > 0:  # what differs may be a part of the target that its box misses
                    share *= one - np.float32(reluctance) * known * planes[CHANGED, y, x]
                for k in range(3):
                    upper = np.float32(colours[y, x, k]) * (one - a) + a * np.float32(colours[y, right, k])
                    lower = np.float32(colours[below, x, k]) * (one - a) + a * np.float32(
                        colours[below, right, k]
                    )
                    points[row, col, k] += share * (upper + b * (lower - upper) - points[row, col, k])
                points[row, col, 3] = (
                    -one if hidden and not covered else abs(known) + np.float32(settling) * (one - abs(known))
                )
