"""What reaches the cortex: the receptors' change, less the camera's motion, the exposure and the weather.

Snow and rain move as coherently as anything else. What sets them apart is that they are specks, and
all over the frame.
"""

import math

import cv2
import numpy as np

from saccade_server.jit import kernel

SATURATION = 15.0  # grey levels a frame, so that a bright flash does not drown a faint mover beside it
FIGURE = 12.0  # grey levels from the ground at which a receptor shows something else
DRIFT_PER_S = 60.0  # grey levels by which the ground creeps toward what is seen
FIRST_DRIFT = 60.0  # and this over the frame's number, to forget the flakes of the first
PATCH = 7  # receptors a side, over which the share of figure is a thing's solidity
CLEAR, OVERCAST, WEATHER_S = 0.004, 0.015, 0.3  # shares of figure in a typical part of the frame
SOLID, MAX_SOLIDITY, SOLID_RAMP = 0.42, 0.6, 0.15  # the solidity needed grows with the weather
DOUBT = 0.6  # over the frame's number: at first, the ground still holds flakes of its own
LENIENCE = 0.22  # a thing that is already seen to move need be this much less solid


class Afferents:
    """`change` feeds the simple cells. `admitted`, in 0..1, is 0 where there is only weather."""

    def __init__(self, rows: int, cols: int) -> None:
        self.change, self.admitted, self._ground, self._spare = np.zeros((4, rows, cols), np.float32)
        self._figure, self._solidity = np.zeros((2, rows, cols), np.uint8)
        self._seen = np.zeros((2, rows, cols), np.float32)
        self._frames = 0
        self.weather = 0.0

    def step(
        self,
        receptors: np.ndarray,
        dt: float,
        shift: tuple[float, float],
        memories: np.ndarray,
        firing: np.ndarray,
    ) -> None:
        """`memories` are further planes that must move with the picture. `firing`, in 0..1, is where the
        complex cells saw a mover in the last frame.
        """
        now, last = self._seen = self._seen[::-1]
        np.copyto(now, receptors)
        self._frames += 1
        if self._frames == 1:
            np.copyto(self._ground, now)
            return
        dx, dy = float(shift[0]), float(shift[1])
        if dx or dy:
            for index, plane in enumerate((last, self._ground, *memories)):
                np.copyto(self._spare, plane)
                plane[:] = now if index < 2 else 0  # what enters at the edge has not changed
                slide(self._spare, dx, dy, plane)
        drift = DRIFT_PER_S * dt + FIRST_DRIFT / self._frames
        gain = float(np.median((now[::5, ::5] + 1) / (last[::5, ::5] + 1)))
        compare(now, last, gain, drift, self._ground, self.change, self._figure)
        self._sift(dt, firing)

    def _sift(self, dt: float, firing: np.ndarray) -> None:
        """The thicker the weather, the more solid a thing must be. In clear air a speck is let through."""
        share = max(1 / (self._frames - 1), -math.expm1(-dt / WEATHER_S))
        self.weather += share * (typical(self._figure) / 255 - self.weather)
        if self.weather <= CLEAR:
            self.admitted.fill(1)
            return
        onset = min((self.weather - CLEAR) / (OVERCAST - CLEAR), 1)
        needed = (
            onset * (SOLID_RAMP + min(SOLID + self.weather, MAX_SOLIDITY) + DOUBT / self._frames) - SOLID_RAMP
        )
        cv2.blur(self._figure, (PATCH, PATCH), self._solidity, borderType=cv2.BORDER_REFLECT)
        admit(self._solidity, needed, firing, self.admitted, self.change)


def typical(sheet: np.ndarray) -> float:
    """The median of the means of 5x5 parts of the frame, which a few movers cannot sway."""
    rows, cols = sheet.shape
    down, across = max(rows // 5, 1), max(cols // 5, 1)
    sums = cv2.integral(sheet)[::down, ::across]
    parts = np.sort(sums[1:, 1:] - sums[1:, :-1] - sums[:-1, 1:] + sums[:-1, :-1], axis=None)
    return float(parts[parts.size // 2]) / (down * across)


@kernel
def slide(plane: np.ndarray, dx: float, dy: float, out: np.ndarray) -> None:
    """out(x, y) = plane(x - dx, y - dy), wherever that lies inside the plane."""
    rows, cols = plane.shape
    if not (abs(dx) < cols - 1 and abs(dy) < rows):
        return
    ix, iy = int(np.floor(-dx)), int(np.floor(-dy))
    fx, fy = np.float32(-dx - ix), np.float32(-dy - iy)
    left = max(0, -ix)
    for row in range(max(0, -iy), min(rows, rows - 1 - iy)):
        upper, lower, line = plane[row + iy, left + ix :], plane[row + iy + 1, left + ix :], out[row, left:]
        for i in range(min(cols, cols - 1 - ix) - left):
            top, bottom = upper[i] + fx * (upper[i + 1] - upper[i]), lower[i] + fx * (lower[i + 1] - lower[i])
            line[i] = top + fy * (bottom - top)


@kernel
def compare(
    now: np.ndarray,
    last: np.ndarray,
    gain: float,
    drift: float,
    ground: np.ndarray,
    change: np.ndarray,
    figure: np.ndarray,
) -> None:
    """Relight the last frame and the ground, and set this frame against each."""
    f32 = np.float32
    for row in range(now.shape[0]):
        for col in range(now.shape[1]):
            apart = now[row, col] - f32(gain) * last[row, col]
            change[row, col] = min(max(apart, f32(-SATURATION)), f32(SATURATION))
        for col in range(now.shape[1]):
            relit = f32(gain) * ground[row, col]
            apart = now[row, col] - relit
            figure[row, col] = 255 if abs(apart) > f32(FIGURE) else 0
            ground[row, col] = relit + min(max(apart, f32(-drift)), f32(drift))


@kernel
def admit(
    solidity: np.ndarray, needed: float, firing: np.ndarray, admitted: np.ndarray, change: np.ndarray
) -> None:
    f32 = np.float32
    for row in range(solidity.shape[0]):
        for col in range(solidity.shape[1]):
            excess = f32(solidity[row, col]) * f32(1 / 255) + f32(LENIENCE) * firing[row, col] - f32(needed)
            admitted[row, col] = min(max(excess * f32(1 / SOLID_RAMP), f32(0)), f32(1))
            change[row, col] *= admitted[row, col]
