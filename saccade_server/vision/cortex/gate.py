"""Runs the V1 pathway on frames, and keeps all but coherent motion from drawing the gaze."""

import cv2
import numpy as np
from numpy import uint16, uint64

from saccade_server.files.frame import Frame
from saccade_server.jit import kernel
from saccade_server.vision.cortex.pathway import Cortex
from saccade_server.vision.lattice import Image, Lattice, Placement
from saccade_server.vision.maps import Flow


class CorticalGate:
    def __init__(self, lattice: Lattice) -> None:
        self._lattice = lattice
        self._gate, self._receptors = np.zeros((2, lattice.rows, lattice.stride), np.float32)
        self._line = np.zeros(3 * lattice.width, uint16)
        self.forget()

    def forget(self) -> None:
        self._cortex = Cortex(self._lattice.rows, self._lattice.stride)

    def see(self, frame: Frame, dt: float, shift: tuple[float, float], wanted_deg: float | None) -> None:
        """Sample the frame afresh: the retina skips pixels, which makes a slow mover's texture jump."""
        lattice = self._lattice
        pixels = frame.pixels.reshape(lattice.height, -1)
        channels = pixels.shape[1] // lattice.width
        average_squares(pixels, channels, lattice.pitch, lattice.columns, self._line, self._receptors)
        self._gate = self._cortex.step(self._receptors, dt, shift, wanted_deg)

    def scale(self, image: Image, placement: Placement) -> None:
        """Multiply an image of bipolars by the gate, in place."""
        gate: Image = self._gate
        pitch = self._lattice.pitch
        if placement != (0, 0, pitch) or image.shape != gate.shape:
            column, row = self._lattice.to_receptors(placement.left, placement.top)
            onto = np.array([[placement.pitch / pitch, 0, column], [0, placement.pitch / pitch, row]])
            gate = cv2.warpAffine(gate, onto, image.shape[::-1], flags=cv2.WARP_INVERSE_MAP)
        np.multiply(image, gate, out=image, casting="unsafe")

    def without_weather(self, image: Image) -> Image:
        """A copy of an image on the lattice, zeroed where there is only snow or rain."""
        return image * (self._cortex.admitted > 0)

    def direction_at(self, x: float, y: float) -> float | None:
        return self._cortex.direction_at(*self._lattice.nearest(x, y))

    def flow(self) -> Flow:
        return self._cortex.flow()


@kernel
def average_squares(
    pixels: Image, channels: int, pitch: int, columns: int, line: np.ndarray, receptors: Image
) -> None:
    """The mean of every byte across each receptor's square, in four evenly spread rows."""
    down, across = min(pitch, pixels.shape[0]), min(pitch * channels, pixels.shape[1])
    for row in range(receptors.shape[0]):
        top = row * pitch
        out = receptors[row]
        a, b = pixels[top + down // 8], pixels[top + 3 * down // 8]
        c, d = pixels[top + 5 * down // 8], pixels[top + 7 * down // 8]
        for i in range(a.size):
            line[i] = uint16(uint16(a[i] + b[i]) + uint16(c[i] + d[i]))
        at = uint64(0)
        for column in range(columns):
            total = 0
            for _ in range(across):
                total += line[at]
                at += uint64(1)
            out[column] = np.float32(total) * np.float32(0.25 / across)
        for column in range(columns, out.size):
            out[column] = out[columns - 1]
