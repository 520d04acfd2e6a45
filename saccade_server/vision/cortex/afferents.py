"""The cortex's input: the frame difference, less the camera's motion, changes of exposure, and weather.

Snow and rain move as coherently as anything else, so a background model finds them instead: they are small
specks of foreground, all over the frame.
"""

import cv2
import numpy as np
from numpy import float32

from saccade_server.jit import kernel
from saccade_server.numeric import ema_gain
from saccade_server.vision.lattice import Image

SATURATION = 15.0  # grey levels a frame, so that a bright flash does not drown a faint mover beside it
FOREGROUND = 12.0  # grey levels from the background at which a receptor is foreground
DRIFT_PER_S = 60.0  # grey levels by which the background moves toward the frame
FIRST_DRIFT = 60.0  # divided by the frame count and added, to forget the flakes in the first frame
PATCH = 7  # solidity is the share of foreground in a square of this side
WEATHER_S = 0.3  # weather is the share of foreground in a typical part of the frame, averaged over this time
LIGHT_WEATHER = 0.004  # the test of solidity starts here
HEAVY_WEATHER = 0.015  # and applies in full from here
BASE_SOLIDITY = 0.42  # the solidity needed is this plus the weather
MAX_SOLIDITY = 0.6
FIRST_SOLIDITY = 0.6  # divided by the frame count and added, as the background starts with flakes in it
SOLIDITY_RAMP = 0.15  # the width of the soft threshold
HYSTERESIS = 0.22  # a thing that is already seen to move may be this much less solid


class Afferents:
    """`change` feeds the simple cells. `admitted`, in 0..1, is 0 where there is only weather."""

    def __init__(self, rows: int, cols: int) -> None:
        self.change, self.admitted, self._background, self._spare = np.zeros((4, rows, cols), float32)
        self._foreground, self._solidity = np.zeros((2, rows, cols), np.uint8)
        self._last_two = np.zeros((2, rows, cols), float32)
        self._frames = 0
        self.weather = 0.0

    def step(
        self, receptors: Image, dt: float, shift: tuple[float, float], memories: np.ndarray, firing: Image
    ) -> None:
        """`memories` are images to shift with the scene. `firing`, in 0..1, is where movers last were."""
        now, last = self._last_two = self._last_two[::-1]
        np.copyto(now, receptors)
        self._frames += 1
        if self._frames == 1:
            np.copyto(self._background, now)
            return
        dx, dy = float(shift[0]), float(shift[1])
        if dx or dy:
            for index, plane in enumerate((last, self._background, *memories)):
                np.copyto(self._spare, plane)
                plane[:] = now if index < 2 else 0  # what enters at the edge has not changed
                slide(self._spare, dx, dy, plane)
        drift = DRIFT_PER_S * dt + FIRST_DRIFT / self._frames
        gain = float(np.median((now[::5, ::5] + 1) / (last[::5, ::5] + 1)))
        compare(now, last, gain, drift, self._background, self.change, self._foreground)
        self._reject_weather(dt, firing)

    def _reject_weather(self, dt: float, firing: Image) -> None:
        """The thicker the weather, the more solid a thing must be. In clear air a speck is let through."""
        share = max(1 / (self._frames - 1), ema_gain(dt, WEATHER_S))
        self.weather += share * (typical(self._foreground) / 255 - self.weather)
        if self.weather <= LIGHT_WEATHER:
            self.admitted.fill(1)
            return
        onset = min((self.weather - LIGHT_WEATHER) / (HEAVY_WEATHER - LIGHT_WEATHER), 1)
        full = SOLIDITY_RAMP + min(BASE_SOLIDITY + self.weather, MAX_SOLIDITY) + FIRST_SOLIDITY / self._frames
        cv2.blur(self._foreground, (PATCH, PATCH), self._solidity, borderType=cv2.BORDER_REFLECT)
        admit(self._solidity, onset * full - SOLIDITY_RAMP, firing, self.admitted, self.change)


def typical(image: Image) -> float:
    """The median of the means over a 5x5 grid of tiles, which a few movers cannot sway."""
    down, across = max(image.shape[0] // 5, 1), max(image.shape[1] // 5, 1)
    sums = cv2.integral(image)[::down, ::across]
    tiles = np.sort(sums[1:, 1:] - sums[1:, :-1] - sums[:-1, 1:] + sums[:-1, :-1], axis=None)
    return float(tiles[tiles.size // 2]) / (down * across)


@kernel
def slide(plane: Image, dx: float, dy: float, out: Image) -> None:
    """out(x, y) = plane(x - dx, y - dy), wherever that lies inside the plane."""
    rows, cols = plane.shape
    if not (abs(dx) < cols - 1 and abs(dy) < rows):
        return
    ix, iy = int(np.floor(-dx)), int(np.floor(-dy))
    fx, fy = float32(-dx - ix), float32(-dy - iy)
    left = max(0, -ix)
    for row in range(max(0, -iy), min(rows, rows - 1 - iy)):
        upper, lower = plane[row + iy, left + ix :], plane[row + iy + 1, left + ix :]
        line = out[row, left:]
        for i in range(min(cols, cols - 1 - ix) - left):
            top = upper[i] + fx * (upper[i + 1] - upper[i])
            bottom = lower[i] + fx * (lower[i + 1] - lower[i])
            line[i] = top + fy * (bottom - top)


@kernel
def compare(
    now: Image, last: Image, gain: float, drift: float, background: Image, change: Image, foreground: Image
) -> None:
    """Difference `now` with the last frame and with the background, both scaled by `gain`."""
    for row in range(now.shape[0]):
        for col in range(now.shape[1]):
            apart = now[row, col] - float32(gain) * last[row, col]
            change[row, col] = min(max(apart, float32(-SATURATION)), float32(SATURATION))
        for col in range(now.shape[1]):
            relit = float32(gain) * background[row, col]
            apart = now[row, col] - relit
            foreground[row, col] = 255 if abs(apart) > float32(FOREGROUND) else 0
            background[row, col] = relit + min(max(apart, float32(-drift)), float32(drift))


@kernel
def admit(solidity: Image, needed: float, firing: Image, admitted: Image, change: Image) -> None:
    """Write `admitted`, a soft threshold on solidity, and scale `change` by it."""
    for row in range(solidity.shape[0]):
        for col in range(solidity.shape[1]):
            solid = float32(solidity[row, col]) * float32(1 / 255) + float32(HYSTERESIS) * firing[row, col]
            excess = solid - float32(needed)
            admitted[row, col] = min(max(excess * float32(1 / SOLIDITY_RAMP), float32(0)), float32(1))
            change[row, col] *= admitted[row, col]
