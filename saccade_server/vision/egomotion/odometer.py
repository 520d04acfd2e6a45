"""Follows the camera from frame to frame."""

import math

import cv2
import numpy as np

from saccade_server.numeric import clamp, decay, ema_gain
from saccade_server.vision.egomotion import patches
from saccade_server.vision.egomotion.camera import STEADY, UNKNOWN, CameraMotion
from saccade_server.vision.egomotion.consensus import fit, outvotes
from saccade_server.vision.egomotion.field import STILL, between
from saccade_server.vision.lattice import Lattice

# For the lattice and each halving of it: the patches' spacing, and the fit's stiffness.
LEVELS = (17.0, 0.05), (15.0, 0.5), (12.0, 5.0)
TOLERANCE = 0.4  # receptors by which a patch may differ from the field and still be part of the scene
MIN_MOVE = 0.12  # receptors; a camera at rest has not moved until it has gone this far
ANCHOR_REACH, ANCHOR_S = 1.5, 1.0  # the anchor is renewed after this many receptors, or seconds
SURE, DOUBTFUL, LOST = 0.6, 0.3, 0.12  # shares of the texture that agree
USUAL = 0.85  # of the share that has lately agreed, which is enough in a scene where little ever does
SURPRISE, ERRATIC_FRAMES = 1.2, 4  # after missing by so many receptors, no guess is made for so many frames
SETTLE_S = 0.3  # without a clear move, after which the camera is at rest
CUT_MISMATCH, MOVING_CUT_MISMATCH = 0.28, 0.5  # in the picture's own contrast
WEIGHT_S, MIN_WEIGHT = 0.5, 0.2
BLACK = 8  # the level of the bars about a film
WHIP = 1.0  # frame widths a second, at which a picture that cannot be matched is a blur and no cut

MEMORY_S = 0.7
WOBBLE = 0.25  # share of a shaking camera's path that looks like headway
TRAVELLING = 6.0  # receptors a second of headway, from which the camera is fully under way
BRISK, VIOLENT = 6.0, 15.0  # receptors a second

_CUT = CameraMotion(cut=True, trusted=False)


class _Pyramid:
    """The receptors, and their halvings once they are asked for."""

    def __init__(self, receptors: np.ndarray) -> None:
        self._levels = [receptors]

    def __getitem__(self, level: int) -> np.ndarray:
        while len(self._levels) <= level:
            self._levels.append(cv2.pyrDown(self._levels[-1]))
        return self._levels[level]

    def detach(self) -> None:
        """The caller is free to write over its receptors after this."""
        self._levels[0] = self._levels[0].copy()


class Odometer:
    """Measures each frame against an anchor a few frames back, so that a creep adds up and errors do not."""

    def __init__(self, lattice: Lattice) -> None:
        self._lattice = lattice
        rows, columns = lattice.rows, lattice.columns
        middle_x, middle_y, unit = lattice.axes
        self._unit = unit
        self._extent = columns / unit, rows / unit
        self._frames = [
            (middle_x / 2**level, middle_y / 2**level, unit / 2**level) for level in range(len(LEVELS))
        ]
        self._grids = [
            patches.new_table(rows >> level, columns >> level, spacing)
            for level, (spacing, _) in enumerate(LEVELS)
        ]
        self._tables = [grid.reshape(-1, grid.shape[2]) for grid in self._grids]
        for grid in self._grids:
            # What the camera follows is in the middle, so the rim has more say on what the scene does.
            v, u = (np.abs(np.linspace(-1, 1, count)) for count in grid.shape[:2])
            grid[..., patches.WEIGHT] = 0.4 + 0.6 * np.maximum(v[:, None], u)
        self._prior_weights = self._tables[0][:, patches.WEIGHT].copy()
        self._anchor: _Pyramid | None = None
        self._travelled = STILL  # from the anchor to the last frame
        self.step = STILL  # from the last frame to this one
        self._anchor_s = self._last_dt = self._speed = self._usual_mismatch = 0.0
        self.rest_s = math.inf  # since the camera last moved
        self._usual_support, self._erratic, self._spare = 1.0, 0, STILL.copy()

    def anchor(self, receptors: np.ndarray) -> None:
        """Measure the next frames against these."""
        self._hold(_Pyramid(receptors))

    def see(self, receptors: np.ndarray, dt: float) -> CameraMotion:
        """The motion since the last frame seen, `dt` seconds ago."""
        anchor, now, usual = self._anchor, _Pyramid(receptors), self._usual_support
        guess = cv2.scaleAdd(self.step, min(dt / max(self._last_dt, 1e-3), 3.0), self._travelled)
        self._anchor_s, self.rest_s = self._anchor_s + dt, self.rest_s + dt
        self._last_dt, self.step = dt, STILL
        if anchor is None:
            self._hold(now)
            return _CUT
        field, support = self._measure(now, anchor, guess)
        moved = outvotes(self._tables[0], field, MIN_MOVE / self._unit, self._extent)
        # Black bars and captions stay through a cut, so some of the picture may still agree.
        doubtful = not moved or (support < DOUBTFUL and self.rest_s > SETTLE_S)
        if (support < LOST or (support < usual / 2 and doubtful)) and self._is_cut(now, anchor):
            self._hold(now)
            self.rest_s, self._speed, self._usual_support = math.inf, 0.0, 1.0
            return _CUT
        if support < LOST:
            self._hold(now)
            return UNKNOWN
        self._update_weights(dt)
        self._usual_mismatch = self._speed = 0.0
        gone = between(STILL, field, self._spare) * self._unit
        if moved:
            self.rest_s = 0.0
        elif self.rest_s > SETTLE_S or gone > TOLERANCE:
            if self._anchor_s > ANCHOR_S or support < DOUBTFUL:
                self._hold(now)
            return STEADY
        self.step = np.empty_like(STILL)
        self._speed = between(self._travelled, field, self.step) / self._extent[0] / max(dt, 1e-3)
        between(field, self._travelled, self._spare)
        self._travelled = field
        if self._anchor_s > ANCHOR_S / 4 or gone > ANCHOR_REACH:
            self._hold(now)
        return self._in_pixels(self._spare)

    def _update_weights(self, dt: float) -> None:
        """Patches that have lately shown the scene count most, so that large movers do not outvote it."""
        says, agrees = self._tables[0][:, patches.WEIGHT], self._tables[0][:, patches.INLIER]
        says += ema_gain(dt, WEIGHT_S) * (self._prior_weights * np.maximum(agrees, MIN_WEIGHT) - says)

    def _hold(self, pyramid: _Pyramid) -> None:
        pyramid.detach()
        self._anchor, self._travelled, self._anchor_s = pyramid, STILL, 0.0

    def _measure(self, now: _Pyramid, anchor: _Pyramid, guess: np.ndarray) -> tuple[np.ndarray, float]:
        """Look further afield only while less agrees than usual. The finest table ends as the winner's."""
        usual = self._usual_support
        if self._erratic:
            best, support = self._refine(now, anchor, self._travelled, 1)
        else:
            best, support = self._refine(now, anchor, guess, 0)
        attempts = (SURE, guess, 1), (SURE, self._travelled, 2), (DOUBTFUL, None, 1)
        for enough, start, level in attempts[0 if self._erratic else 1 :]:
            if support >= max(min(enough, USUAL * usual), usual / 2, LOST):
                break
            kept = self._tables[0].copy()
            field, rival = self._refine(
                now, anchor, self._search(now, anchor) if start is None else start, level
            )
            if rival > 1.15 * support:
                best, support = field, rival
            else:
                self._tables[0][:] = kept
        self._usual_support += 0.2 * (support - usual)
        surprise = math.hypot(best[0, 0] - guess[0, 0], best[1, 0] - guess[1, 0]) * self._unit
        self._erratic = ERRATIC_FRAMES if surprise > SURPRISE else max(self._erratic - 1, 0)
        return best, support

    def _refine(
        self, now: _Pyramid, anchor: _Pyramid, start: np.ndarray, coarsest: int
    ) -> tuple[np.ndarray, float]:
        field, support = start.copy(), 0.0
        for level in range(coarsest, -1, -1):
            if self._tables[level].size:
                frame = self._frames[level]
                patches.match(
                    now[level],
                    anchor[level],
                    frame,
                    self._lattice.columns >> level,
                    field,
                    self._grids[level],
                )
                support = fit(
                    self._tables[level], TOLERANCE / frame[2], LEVELS[level][1], 4 if level == 0 else 2, field
                )
        return field, support

    def _search(self, now: _Pyramid, anchor: _Pyramid) -> np.ndarray:
        """The best shift that is too long to have been tried, up to half the frame, by phase correlation."""
        field = STILL.copy()
        if self._tables[1].size:
            earlier, later = (_spectrum(pyramid[1]) for pyramid in (anchor, now))
            cross = later * earlier.conj()
            scores = np.fft.irfft2(cross / (np.abs(cross) + 1))
            scores[np.ix_((-1, 0, 1), (-1, 0, 1))] = 0
            sides = np.array(scores.shape[::-1])
            shift = (cv2.minMaxLoc(scores)[3] + sides // 2) % sides - sides // 2
            field[:, 0] = shift / self._frames[1][2]
        return field

    def _is_cut(self, now: _Pyramid, anchor: _Pyramid) -> bool:
        """Whether a picture that could not be matched is suddenly another, and not just in another light."""
        lit = np.maximum(now[1], anchor[1]) > BLACK
        if lit.mean() < 0.25:
            return False
        (later, spread), (earlier, earlier_spread) = (_centred(pyramid[1][lit]) for pyramid in (now, anchor))
        gain = clamp(spread / (earlier_spread + 1e-3), 0.4, 2.5)
        mismatch = float(np.median(np.abs(later - gain * earlier)))
        usual, self._usual_mismatch = self._usual_mismatch, mismatch
        share = CUT_MISMATCH if self.rest_s > SETTLE_S else MOVING_CUT_MISMATCH
        return mismatch > max(share * (spread + 10), 3 * usual + 4) and self._speed < WHIP

    def _in_pixels(self, forward: np.ndarray) -> CameraMotion:
        lattice = self._lattice
        unit = self._unit * lattice.pitch
        (dx, xu, xv, xuu, xuv, xvv), (dy, yu, yv, yuu, yuv, yvv) = (-forward).tolist()
        grown, turned = (xu + yv) / 2, (yu - xv) / 2
        bend = (
            (xu - grown, xv + turned, xuu / unit, xuv / unit, xvv / unit),
            (yu - turned, yv - grown, yuu / unit, yuv / unit, yvv / unit),
        )
        zoom, roll = math.hypot(1 + grown, turned), math.atan2(turned, 1 + grown)
        middle = lattice.to_pixels(*self._frames[0][:2])
        return CameraMotion(dx * unit, dy * unit, False, zoom, roll, True, middle, bend)


def _centred(sheet: np.ndarray) -> tuple[np.ndarray, float]:
    mean, spread = cv2.meanStdDev(sheet)
    return sheet - np.float32(mean.item()), spread.item()


def _spectrum(sheet: np.ndarray) -> np.ndarray:
    return np.fft.rfft2(_centred(sheet)[0] * np.sqrt(cv2.createHanningWindow(sheet.shape[::-1], cv2.CV_32F)))


class CameraMotionState:
    """Tells a camera that goes somewhere from one that only shakes."""

    def __init__(self, unit: float) -> None:
        self._unit = unit
        self.stop()

    def stop(self) -> None:
        self._headway: np.ndarray = STILL
        self._speed = 0.0
        self.travelling = 0.0  # 0 at rest or shaking, 1 in a pan, a zoom or a walk
        self.fast = self.shaking = False

    def add(self, step: np.ndarray, dt: float) -> None:
        keep, scale = decay(dt, MEMORY_S), self._unit / MEMORY_S
        self._headway = cv2.scaleAdd(self._headway, keep, step)
        self._speed = keep * self._speed + scale * cv2.norm(step)
        headway = scale * cv2.norm(self._headway) - WOBBLE * self._speed
        self.travelling = clamp(headway / TRAVELLING, 0.0, 1.0)
        under_way = self.travelling >= 0.3
        self.fast, self.shaking = (
            under_way and self._speed > BRISK,
            not under_way and self._speed > VIOLENT,
        )
