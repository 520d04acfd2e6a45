"""What reaches the cortex: the receptors' change, less the camera's own motion, the exposure and the weather.

Snow and rain move as coherently as anything else. What sets them apart is that they are specks, all over the frame.
"""

import math
from collections.abc import Iterable

import cv2
import numpy as np

from saccade_server.kernel import kernel
P = dict(clip=20.0, w=(1, 1, 0.5), floor=0.1, crowd=1.5, thr=0.15, ramp=0.12, mem=0.03, win=0.06, dpool=2.0, soft=0.3, fig=14.0, rate=60.0, side=7, lo=0.004,hi=0.015,need=0.3,slope=1.0,sramp=0.15)


class Afferents:
    """`change` feeds the simple cells. `admitted`, in 0..1, is 0 where there is only weather."""

    def __init__(self, rows: int, cols: int) -> None:
        self.change, self.admitted, self._last, self._ground, self._spare = np.zeros((5, rows, cols), np.float32)
        self._figure, self._solidity = np.zeros((2, rows, cols), np.uint8)
        self._frames = 0
        self._weather = 0.0

    def step(self, receptors: np.ndarray, dt: float, shift: tuple[float, float], memories: Iterable[np.ndarray]) -> None:
        """`memories` are further planes to move with the picture."""
        if not self._frames:
            self._last[:] = self._ground[:] = receptors
        elif shift[0] or shift[1]:
            for plane in (self._last, self._ground):
                self._move(plane, shift, receptors)
            for plane in memories:
                self._move(plane, shift, 0.0)
        self._frames += 1
        gain = _median((receptors[::8, ::8] + 1) / (self._last[::8, ::8] + 1))
        pace = P["rate"] * dt + 60 / self._frames
        compare(receptors, gain, pace, P["clip"], P["fig"], self._last, self._ground, self.change, self._figure)
        cover = _median(cv2.resize(self._figure, (5, 5), interpolation=cv2.INTER_AREA)) / 255
        self._weather += max(1 / self._frames, -math.expm1(-dt / 0.3)) * (cover - self._weather)
        cv2.blur(self._figure, (P["side"], P["side"]), self._solidity, borderType=cv2.BORDER_CONSTANT)
        onset = min(max((self._weather - P["lo"]) / (P["hi"] - P["lo"]), 0), 1)
        needed = onset * (P["sramp"] + min(P["need"] + P["slope"] * self._weather, 0.6)) - P["sramp"]
        np.clip((self._solidity * np.float32(1 / 255) - needed) / P["sramp"], 0, 1, out=self.admitted)
        self.change *= self.admitted

    def _move(self, plane: np.ndarray, shift: tuple[float, float], entering: np.ndarray | float) -> None:
        np.copyto(self._spare, plane)
        plane[:] = entering
        slide(self._spare, float(shift[0]), float(shift[1]), plane)


def _median(values: np.ndarray) -> float:
    return float(np.partition(values, values.size // 2, axis=None)[values.size // 2])


@kernel
def slide(plane: np.ndarray, dx: float, dy: float, out: np.ndarray) -> None:
    """out(x, y) = plane(x - dx, y - dy), wherever that lies inside the plane."""
    rows, cols = plane.shape
    if not (abs(dx) < cols and abs(dy) < rows):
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
    now: np.ndarray, gain: float, pace: float, most: float, fig: float, last: np.ndarray, ground: np.ndarray, change: np.ndarray, figure: np.ndarray
) -> None:
    f32 = np.float32
    for row in range(now.shape[0]):
        for col in range(now.shape[1]):
            change[row, col] = min(max(now[row, col] - f32(gain) * last[row, col], f32(-most)), f32(most))
            last[row, col] = now[row, col]
        for col in range(now.shape[1]):
            relit = f32(gain) * ground[row, col]
            apart = now[row, col] - relit
            figure[row, col] = 255 if abs(apart) > f32(fig) else 0
            ground[row, col] = relit + min(max(apart, f32(-pace)), f32(pace))
