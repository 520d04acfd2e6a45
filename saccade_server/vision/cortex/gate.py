"""What is kept from drawing the eye: ignore regions, and with the cortex all but coherent motion."""

import cv2
import numpy as np

from saccade_server.config import Config
from saccade_server.files.frame import Frame
from saccade_server.jit import kernel
from saccade_server.vision.cortex.pathway import Cortex
from saccade_server.vision.lattice import Lattice, Placement
from saccade_server.vision.maps import Flow


class CorticalGate:
    """Runs the V1 pathway on the lattice, and scales bipolars by what it finds coherent."""

    def __init__(self, lattice: Lattice) -> None:
        self._lattice = lattice
        self._gate, self._receptors = lattice.sheet(np.float32), lattice.sheet(np.float32)
        self._line = np.zeros(3 * lattice.width, np.uint16)
        self.forget()

    def forget(self) -> None:
        self._cortex = Cortex(self._lattice.rows, self._lattice.stride)

    def see(self, frame: Frame, dt: float, shift: tuple[float, float], config: Config) -> None:
        """The retina's receptors skip pixels, and would make a slow mover's texture seem to jump."""
        lattice = self._lattice
        pixels = frame.pixels.reshape(lattice.height, -1)
        channels = pixels.shape[1] // lattice.width
        average_squares(pixels, channels, lattice.pitch, lattice.columns, self._line, self._receptors)
        self._gate = self._cortex.step(self._receptors, dt, shift, config.direction_deg)

    def scale(self, sheet: np.ndarray, placement: Placement) -> None:
        gate, pitch = self._gate, self._lattice.pitch
        if placement != (0, 0, pitch) or sheet.shape != gate.shape:
            column, row = self._lattice.to_receptors(placement.left, placement.top)
            onto = np.array([[placement.pitch / pitch, 0, column], [0, placement.pitch / pitch, row]])
            gate = cv2.warpAffine(gate, onto, sheet.shape[::-1], flags=cv2.WARP_INVERSE_MAP)
        np.multiply(sheet, gate, out=sheet, casting="unsafe")

    def sift(self, sheet: np.ndarray) -> np.ndarray:
        """A copy of a sheet of the lattice, silent where there is only weather."""
        return sheet * (self._cortex.admitted > 0)

    def direction_at(self, x: float, y: float) -> float | None:
        return self._cortex.direction_at(*self._lattice.nearest(x, y))

    def flow(self) -> Flow:
        return self._cortex.flow()


@kernel
def average_squares(
    pixels: np.ndarray, channels: int, pitch: int, columns: int, line: np.ndarray, receptors: np.ndarray
) -> None:
    """The mean of every byte across each receptor's square, in four evenly spread rows."""
    u16, u64 = np.uint16, np.uint64
    down, across = min(pitch, pixels.shape[0]), min(pitch * channels, pixels.shape[1])
    for row in range(receptors.shape[0]):
        top, out = row * pitch, receptors[row]
        a, b = pixels[top + down // 8], pixels[top + 3 * down // 8]
        c, d = pixels[top + 5 * down // 8], pixels[top + 7 * down // 8]
        for i in range(a.size):
            line[i] = u16(u16(a[i] + b[i]) + u16(c[i] + d[i]))
        at = u64(0)
        for column in range(columns):
            total = 0
            for _ in range(across):
                total += line[at]
                at += u64(1)
            out[column] = np.float32(total) * np.float32(0.25 / across)
        for column in range(columns, out.size):
            out[column] = out[columns - 1]
