"""A running-mean background image of the area around a target, registered to the scene as the camera moves.

It has two samples along each cell, where a cell is about a tenth of the target's side. A sample holds blue,
green, red and a certainty up to 1. The certainty is -1 if the sample has only been seen inside the target's
box, where it may be the target standing still. Such samples count as background once the target moves.
"""

import math

import cv2
import numpy as np

from saccade_server.jit import kernel
from saccade_server.numeric import decay, ema, ema_gain
from saccade_server.targets.lock.pose import Pose, inverse, ramp
from saccade_server.targets.lock.window import Patch, warp_image

INSIDE, KNOWN, SAME, CHANGED = range(4)  # the planes that `compare` returns
_SIDE = 88
_MAX_OFF_CENTRE = 10  # samples by which the target may move,
_MAX_RESCALE = 1.33  # and the factor by which it may scale, before the image is resampled around it
_MEAN_S = 0.4
_CERTAINTY_RISE_S = 0.08
_CERTAINTY_FADE_S = 15.0
_GHOST_S = 0.8  # a target of a few pixels cannot be told from its own ghost in the image, so that must fade
_CHANGE_DAMPING = 0.75  # a changed sample is learnt slower: it may be a part of the target outside its box
_TOLERANCE = 20.0  # levels of difference, summed over the three channels
_EDGE_SLACK = 0.25  # the share of the local gradient that is forgiven, since registration is never exact
_BLUR = np.array([0.19, 0.62, 0.19], np.float32)  # as much as the image's two interpolations blur it
_MOVING_CHANGE = 0.12  # the share of the box that changes when the target moves
_MOVING_S = 0.1
_ZERO = np.float32(0)  # a plain literal would widen a kernel's arithmetic to float64
_ONE = np.float32(1)


class LocalBackground:
    def __init__(self, pose: Pose) -> None:
        self._image: np.ndarray = np.zeros((_SIDE, _SIDE, 4), np.float32)
        self._to_frame = Pose(pose.x, pose.y, pose.cell).matrix(2, _SIDE, _SIDE)
        self.target_motion = 0.0  # from 0 for a target that stands still, to 1 for one that clearly moves
        self._change_outside = 0.0

    def apply_camera_motion(self, motion: np.ndarray) -> None:
        self._to_frame = motion @ self._to_frame

    def align(self, patch: Patch) -> None:
        """One Gauss-Newton step on an affine map and the exposure, so that errors of motion do not add up."""
        hessian = np.eye(7) * 500
        gradient = np.zeros(7)
        _normal_equations(
            patch.colours, self._image, inverse(self._to_frame) @ patch.to_frame, hessian, gradient
        )
        a, b, x, c, d, y, gain = np.linalg.solve(hessian, gradient).clip(-2, 2).tolist()
        a, b, c, d = a / 32, b / 32, c / 32, d / 32
        step = (1 + a, b, x - (a + b) * _SIDE / 2), (c, 1 + d, y - (c + d) * _SIDE / 2), (0, 0, 1)
        self._to_frame = self._to_frame @ inverse(np.array(step))
        if abs(gain) > 0.03:
            cv2.multiply(self._image, np.array([1 + gain / 10] * 3 + [1]), self._image)

    def compare(self, patch: Patch) -> np.ndarray:
        """Four planes of 0 to 1 over the patch: inside the frame, known, known and the same, and changed."""
        planes = np.empty((4, *patch.colours.shape[:2]), np.float32)
        colours = cv2.sepFilter2D(patch.colours, -1, _BLUR, _BLUR)
        _mark_inside(patch.to_frame, *patch.frame_size, planes[INSIDE])
        _compare(colours, self._image, inverse(self._to_frame) @ patch.to_frame, self.target_motion, planes)
        return planes

    def update_target_motion(self, planes: np.ndarray, margin: int, dt: float) -> None:
        """Change in the box, `margin` cells inside the planes, is motion unless it came in from outside."""
        changed = planes[CHANGED]
        inset = 2 * margin + 2
        inner = slice(inset, -inset)
        outside = self._change_outside * decay(dt, 1.0)
        for band in (slice(inset - 6, inset - 2), slice(2 - inset, 6 - inset)):
            outside = max(outside, cv2.mean(changed[band, inner])[0], cv2.mean(changed[inner, band])[0])
        self._change_outside = outside
        within = cv2.mean(changed[inset + 2 : -inset - 2, inset + 2 : -inset - 2])[0]
        own = within - outside * (1 - self.target_motion)
        moving = ramp(own, 0, _MOVING_CHANGE) * ramp(within, 0, _MOVING_CHANGE)
        self.target_motion = ema(self.target_motion, moving, dt, _MOVING_S)

    def learn(self, patch: Patch, planes: np.ndarray, target: Pose, rows: int, cols: int, dt: float) -> None:
        """Blend in a patch, in which the target hides rows x cols cells."""
        (a, b, _), (c, d, _), _ = self._to_frame.tolist()
        u, v, _ = inverse(self._to_frame) @ (target.x, target.y, 1)
        scale = 2 * math.sqrt(abs(a * d - b * c)) / target.cell
        off_centre = max(abs(u - _SIDE / 2), abs(v - _SIDE / 2))
        if off_centre > _MAX_OFF_CENTRE or max(scale, 1 / scale) > _MAX_RESCALE:
            centred = Pose(target.x, target.y, target.cell).matrix(2, _SIDE, _SIDE)
            to_old = inverse(self._to_frame) @ centred
            self._image = warp_image(self._image, to_old, (_SIDE, _SIDE), cv2.BORDER_CONSTANT)
            self._to_frame = centred
        to_patch, to_box = (inverse(m) @ self._to_frame for m in (patch.to_frame, target.matrix()))
        ghost_gain = ramp(1 - target.detail, 0.5, 0.8) * ema_gain(dt, _GHOST_S)
        gains = ema_gain(dt, _MEAN_S), ghost_gain, ema_gain(dt, _CERTAINTY_RISE_S), dt / _CERTAINTY_FADE_S
        _blend(patch.colours, planes, to_patch, (to_box, cols / 2, rows / 2), gains, self._image)


@kernel
def _normal_equations(
    colours: np.ndarray, image: np.ndarray, m: np.ndarray, hessian: np.ndarray, gradient: np.ndarray
) -> None:
    """Add robustly weighted terms for the green of every fourth sample. `m` maps the patch to the image."""
    jacobian = np.empty(7)
    for y in range(1, colours.shape[0], 2):
        for x in range(y // 2 % 2, colours.shape[1], 2):
            u, v = m[0, 0] * x + m[0, 1] * y + m[0, 2], m[1, 0] * x + m[1, 1] * y + m[1, 2]
            if not (0 <= u < _SIDE - 1 and 0 <= v < _SIDE - 1):
                continue
            col, row = int(u), int(v)
            if min(image[row, col, 3], image[row + 1, col + 1, 3]) > 0.5:
                p, q = image[row, col, 1], image[row, col + 1, 1]
                r, s = image[row + 1, col, 1], image[row + 1, col + 1, 1]
                gx = q - p + (v - row) * (s - r - q + p)
                gy = r - p + (u - col) * (s - q - r + p)
                value = p + (u - col) * (q - p) + (v - row) * gy
                edge = gx * gx + gy * gy
                error = colours[y, x, 1] - value
                weight = 1 / ((1 + error * error / (64 + edge / 4)) ** 2 * (1 + edge / 900))
                u, v = (u - _SIDE / 2) / 32, (v - _SIDE / 2) / 32
                jacobian[0], jacobian[1], jacobian[2] = gx * u, gx * v, gx
                jacobian[3], jacobian[4], jacobian[5] = gy * u, gy * v, gy
                jacobian[6] = value / 10
                for i in range(7):
                    gradient[i] += weight * jacobian[i] * error
                    for j in range(7):
                        hessian[i, j] += weight * jacobian[i] * jacobian[j]


@kernel
def _mark_inside(m: np.ndarray, width: int, height: int, inside: np.ndarray) -> None:
    for y in range(inside.shape[0]):
        for x in range(inside.shape[1]):
            u, v = m[0, 0] * x + m[0, 1] * y + m[0, 2], m[1, 0] * x + m[1, 1] * y + m[1, 2]
            inside[y, x] = (u >= -0.5) & (u < width - 0.5) & (v >= -0.5) & (v < height - 0.5)


@kernel
def _compare(
    colours: np.ndarray, image: np.ndarray, m: np.ndarray, moving: float, planes: np.ndarray
) -> None:
    """Fill the KNOWN, SAME and CHANGED planes. `m` maps the patch to the image."""
    for y in range(colours.shape[0]):
        for x in range(colours.shape[1]):
            u, v = m[0, 0] * x + m[0, 1] * y + m[0, 2], m[1, 0] * x + m[1, 1] * y + m[1, 2]
            known = distance = _ZERO
            if 0 <= u < _SIDE - 1 and 0 <= v < _SIDE - 1:
                left, top = np.uint32(u), np.uint32(v)
                right, bottom = left + np.uint32(1), top + np.uint32(1)
                a, b = np.float32(u - left), np.float32(v - top)
                if image[top, left, 3] != 0 and image[bottom, right, 3] != 0:
                    known = max(image[top, left, 3], -image[top, left, 3] * np.float32(moving))
                    for k in range(3):
                        p, q = image[top, left, k], image[top, right, k]
                        r, s = image[bottom, left, k], image[bottom, right, k]
                        upper, lower = p + a * (q - p), r + a * (s - r)
                        error = abs(upper + b * (lower - upper) - np.float32(colours[y, x, k]))
                        distance += max(error - np.float32(_EDGE_SLACK) * (abs(p - s) + abs(q - r)), _ZERO)
                    distance *= distance * np.float32(1 / _TOLERANCE**2)
            alike = _ONE / (_ONE + distance * distance)
            planes[KNOWN, y, x] = known
            planes[SAME, y, x] = known * alike
            planes[CHANGED, y, x] = _ONE - alike


@kernel
def _blend(
    colours: np.ndarray, planes: np.ndarray, m: np.ndarray, box: tuple, gains: tuple, image: np.ndarray
) -> None:
    """Update the image, which `m` maps to the patch. Known samples are kept while the target hides them."""
    to_box, half_width, half_height = box
    mean_gain, ghost_gain, certainty_gain, fade = gains
    for row in range(_SIDE):
        for col in range(_SIDE):
            u, v = m[0, 0] * col + m[0, 1] * row + m[0, 2], m[1, 0] * col + m[1, 1] * row + m[1, 2]
            known = image[row, col, 3]
            image[row, col, 3] = max(known - np.float32(fade), _ZERO)
            if not (0 <= u < colours.shape[1] - 1 and 0 <= v < colours.shape[0] - 1):
                continue
            x, y = np.uint32(u), np.uint32(v)
            in_box = abs(to_box[0, 0] * col + to_box[0, 1] * row + to_box[0, 2]) < half_width
            in_box &= abs(to_box[1, 0] * col + to_box[1, 1] * row + to_box[1, 2]) < half_height
            hidden = in_box and known > 0
            if planes[INSIDE, y, x] and (ghost_gain > 0 or not hidden):
                right, below = x + np.uint32(1), y + np.uint32(1)
                a, b = np.float32(u - x), np.float32(v - y)
                gain = np.float32(mean_gain) if known else _ONE
                if hidden:
                    gain = np.float32(ghost_gain)
                elif known > 0:
                    gain *= _ONE - np.float32(_CHANGE_DAMPING) * known * planes[CHANGED, y, x]
                for k in range(3):
                    p, q = np.float32(colours[y, x, k]), np.float32(colours[y, right, k])
                    r, s = np.float32(colours[below, x, k]), np.float32(colours[below, right, k])
                    upper, lower = p * (_ONE - a) + a * q, r * (_ONE - a) + a * s
                    image[row, col, k] += gain * (upper + b * (lower - upper) - image[row, col, k])
                certainty = abs(known) + np.float32(certainty_gain) * (_ONE - abs(known))
                image[row, col, 3] = -_ONE if in_box and not hidden else certainty
