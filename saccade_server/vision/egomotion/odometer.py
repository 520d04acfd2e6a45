"""Visual odometry: measures the camera's motion on each frame, and tells a pan from a cut."""

import math

import cv2
import numpy as np

from saccade_server.numeric import clamp
from saccade_server.vision.egomotion.camera import STEADY, UNKNOWN, CameraMotion
from saccade_server.vision.egomotion.consensus import camera_moved, fit, reweigh
from saccade_server.vision.egomotion.field import STILL, TERMS, added, between
from saccade_server.vision.egomotion.patches import WEIGHT, match, new_table
from saccade_server.vision.egomotion.pyramid import Pyramid
from saccade_server.vision.lattice import Image, Lattice

# Distances are in receptors.
LEVELS = (17.0, 0.05, 4), (15.0, 0.5, 2), (12.0, 5.0, 2)  # patch spacing, fit stiffness and fit rounds
TOLERANCE = 0.4  # a patch this close to the field is an inlier
MIN_MOVE = 0.12  # a camera at rest has not moved until it has gone this far
KEYFRAME_REACH = 1.5  # the keyframe is renewed after this distance
KEYFRAME_S = 1.0  # or after this time, or a quarter of it while the camera moves
GOOD_INLIERS = 0.6  # below this inlier ratio, coarser pyramid levels are tried
POOR_INLIERS = 0.3  # below this, phase correlation is tried
MIN_INLIERS = 0.12  # below this, the motion is unknown
BASELINE_SHARE = 0.85  # this share of the recent ratio is also enough, for scenes where little ever agrees
MAX_PREDICTION_ERROR = 1.2  # after a worse miss, constant velocity is not assumed for ERRATIC_FRAMES
ERRATIC_FRAMES = 4
SETTLE_S = 0.3  # the camera is at rest after this long without a clear move
CUT_MISMATCH = 0.28  # median difference between frames, over their contrast, that makes a cut
MOVING_CUT_MISMATCH = 0.5
BLACK = 8  # letterbox bars are no brighter than this
WHIP_SPEED = 1.0  # frame widths a second, above which a frame that matches nothing is blurred, not a cut


_CUT = CameraMotion(cut=True, trusted=False)


class Odometer:
    """Matches each frame against a recent keyframe, so that slow drift adds up and errors do not."""

    def __init__(self, lattice: Lattice) -> None:
        self.step = STILL  # the field from the last frame to this one
        self.rest_s = math.inf  # since the camera last moved
        self._lattice = lattice
        x, y, self._unit = lattice.axes
        self._middle = lattice.to_pixels(x, y)
        self._width = lattice.columns / self._unit
        self._axes = [(x / 2**level, y / 2**level, self._unit / 2**level) for level in range(len(LEVELS))]
        self._grids = []
        for level, (spacing, _, _) in enumerate(LEVELS):
            grid = new_table(lattice.rows >> level, lattice.columns >> level, spacing)
            # A subject that the camera follows is in the middle, so patches near the border weigh more.
            v, u = (np.abs(np.linspace(-1, 1, count)) for count in grid.shape[:2])
            grid[..., WEIGHT] = 0.4 + 0.6 * np.maximum(v[:, None], u)
            self._grids.append(grid)
        self._tables = [grid.reshape(-1, grid.shape[2]) for grid in self._grids]
        self._prior_weights = self._tables[0][:, WEIGHT].copy()
        self._keyframe = Pyramid()
        self._travelled = STILL  # the field from the keyframe to the last frame
        self._scratch = STILL.copy()
        self._keyframe_age_s = self._last_dt = self._speed = self._last_mismatch = 0.0
        self._baseline_inliers = 1.0
        self._erratic_left = 0

    def restart(self, receptors: Image) -> None:
        """Measure the next frames against this one."""
        self._set_keyframe(Pyramid({0: receptors}))

    def see(self, receptors: Image, dt: float) -> CameraMotion:
        """The motion since the last frame seen, `dt` seconds ago."""
        now = Pyramid({0: receptors})
        predicted = self._travelled
        if self.step is not STILL:
            predicted = added(predicted, self.step, min(dt / max(self._last_dt, 1e-3), 3.0))
        self._keyframe_age_s += dt
        self.rest_s += dt
        self._last_dt = dt
        self.step = STILL
        if not self._keyframe:
            self._set_keyframe(now)
            return _CUT
        baseline = self._baseline_inliers
        field, inliers = self._measure(now, predicted)
        moved = camera_moved(self._tables[0], field, MIN_MOVE / self._unit, self._width)
        # Black bars and captions stay through a cut, so some patches may still agree.
        doubtful = not moved or (inliers < POOR_INLIERS and self.rest_s > SETTLE_S)
        if (inliers < MIN_INLIERS or (inliers < baseline / 2 and doubtful)) and self._is_cut(now):
            self._set_keyframe(now)
            self.rest_s = math.inf
            self._speed = 0.0
            self._baseline_inliers = 1.0
            return _CUT
        if inliers < MIN_INLIERS:
            self._set_keyframe(now)
            return UNKNOWN
        reweigh(self._tables[0], self._prior_weights, dt)
        self._last_mismatch = self._speed = 0.0
        distance = between(STILL, field, self._scratch) * self._unit
        if moved:
            self.rest_s = 0.0
        elif self.rest_s > SETTLE_S or distance > TOLERANCE:
            if self._keyframe_age_s > KEYFRAME_S or inliers < POOR_INLIERS:
                self._set_keyframe(now)
            return STEADY
        self.step = STILL.copy()
        self._speed = between(self._travelled, field, self.step) / self._width / max(dt, 1e-3)
        between(field, self._travelled, self._scratch)
        self._travelled = field
        if self._keyframe_age_s > KEYFRAME_S / 4 or distance > KEYFRAME_REACH:
            self._set_keyframe(now)
        return self._in_pixels(self._scratch)

    def _set_keyframe(self, pyramid: Pyramid) -> None:
        pyramid[0] = pyramid[0].copy()  # the caller reuses its buffer
        self._keyframe = pyramid
        self._travelled = STILL
        self._keyframe_age_s = 0.0

    def _measure(self, now: Pyramid, predicted: np.ndarray) -> tuple[np.ndarray, float]:
        """The field from the keyframe and its inlier ratio. The finest table is left holding its patches.

        The search widens only while there are fewer inliers than usual.
        """
        baseline = self._baseline_inliers
        retries = (GOOD_INLIERS, predicted, 1), (GOOD_INLIERS, self._travelled, 2), (POOR_INLIERS, None, 1)
        erratic = self._erratic_left > 0
        best, inliers = self._refine(now, self._travelled, 1) if erratic else self._refine(now, predicted, 0)
        for enough, start, level in retries if erratic else retries[1:]:
            if inliers >= max(min(enough, BASELINE_SHARE * baseline), baseline / 2, MIN_INLIERS):
                break
            saved = self._tables[0].copy()
            field, ratio = self._refine(now, self._phase_correlate(now) if start is None else start, level)
            if ratio > 1.15 * inliers:
                best = field
                inliers = ratio
            else:
                self._tables[0][:] = saved
        self._baseline_inliers += 0.2 * (inliers - baseline)
        error = self._unit * math.hypot(
            best.item(0) - predicted.item(0), best.item(TERMS) - predicted.item(TERMS)
        )
        self._erratic_left = ERRATIC_FRAMES if error > MAX_PREDICTION_ERROR else self._erratic_left - erratic
        return best, inliers

    def _refine(self, now: Pyramid, start: np.ndarray, coarsest: int) -> tuple[np.ndarray, float]:
        """Match and fit from coarse to fine."""
        field = start.copy()
        inliers = 0.0
        for level in range(coarsest, -1, -1):
            if self._tables[level].size:
                _, stiffness, rounds = LEVELS[level]
                axes = self._axes[level]
                columns = self._lattice.columns >> level
                match(now[level], self._keyframe[level], axes, columns, field, self._grids[level])
                inliers = fit(self._tables[level], TOLERANCE / axes[2], stiffness, rounds, field)
        return field, inliers

    def _phase_correlate(self, now: Pyramid) -> np.ndarray:
        """The best shift of up to half the frame, leaving out the small shifts that have been tried."""
        field = STILL.copy()
        if self._tables[1].size:
            cross = _spectrum(now[1]) * _spectrum(self._keyframe[1]).conj()
            scores = np.fft.irfft2(cross / (np.abs(cross) + 1))
            scores[np.ix_((-1, 0, 1), (-1, 0, 1))] = 0
            sides = np.array(scores.shape[::-1])
            shift = (cv2.minMaxLoc(scores)[3] + sides // 2) % sides - sides // 2
            field[:, 0] = shift / self._axes[1][2]
        return field

    def _is_cut(self, now: Pyramid) -> bool:
        """Whether a frame that matched badly suddenly shows another scene, rather than other lighting."""
        lit = np.maximum(now[1], self._keyframe[1]) > BLACK
        if lit.mean() < 0.25:
            return False
        later, contrast = _centred(now[1][lit])
        earlier, earlier_contrast = _centred(self._keyframe[1][lit])
        gain = clamp(contrast / (earlier_contrast + 1e-3), 0.4, 2.5)
        share = CUT_MISMATCH if self.rest_s > SETTLE_S else MOVING_CUT_MISMATCH
        threshold = max(share * (contrast + 10), 3 * self._last_mismatch + 4)
        self._last_mismatch = float(np.median(np.abs(later - gain * earlier)))
        return self._last_mismatch > threshold and self._speed < WHIP_SPEED

    def _in_pixels(self, inverse_step: np.ndarray) -> CameraMotion:
        """Split a field into a similarity transform and the perspective terms that remain."""
        unit = self._unit * self._lattice.pitch
        (dx, xu, xv, xuu, xuv, xvv), (dy, yu, yv, yuu, yuv, yvv) = added(STILL, inverse_step, -1.0).tolist()
        grown = (xu + yv) / 2
        turned = (yu - xv) / 2
        bend_x = xu - grown, xv + turned, xuu / unit, xuv / unit, xvv / unit
        bend_y = yu - turned, yv - grown, yuu / unit, yuv / unit, yvv / unit
        zoom = math.hypot(1 + grown, turned)
        roll = math.atan2(turned, 1 + grown)
        return CameraMotion(dx * unit, dy * unit, False, zoom, roll, True, self._middle, (bend_x, bend_y))


def _centred(image: Image) -> tuple[Image, float]:
    """The image less its mean, and its standard deviation."""
    mean, deviation = cv2.meanStdDev(image)
    return image - np.float32(mean.item()), deviation.item()


def _spectrum(image: Image) -> np.ndarray:
    return np.fft.rfft2(_centred(image)[0] * np.sqrt(cv2.createHanningWindow(image.shape[::-1], cv2.CV_32F)))
