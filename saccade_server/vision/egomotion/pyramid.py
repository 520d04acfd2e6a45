"""A Gaussian pyramid of the receptors, for matching from coarse to fine."""

import cv2
import numpy as np

from saccade_server.jit import arrays, kernel
from saccade_server.jit.lanes import WIDTH, load, load_even, store
from saccade_server.vision.lattice import Image


class Pyramid(dict[int, Image]):
    """The images by level. Coarser levels are made when they are first read."""

    def __missing__(self, level: int) -> Image:
        finer = self[level - 1]
        rows, columns = finer.shape
        if rows < 3 or columns < 2 * WIDTH:
            return self.setdefault(level, cv2.pyrDown(finer))
        coarser = self[level] = np.empty(((rows + 1) // 2, columns // 2), np.uint8)
        halve(finer, coarser)
        return coarser


@kernel
def halve(image: Image, out: Image) -> None:
    """`cv2.pyrDown` for an even width, in half its time on an image this small."""
    rows, columns = image.shape
    line = arrays.zeros(columns + WIDTH, np.float32)  # one row, filtered down, with a margin of two
    for row in range(out.shape[0]):
        middle = 2 * row
        # The image is reflected about its first and last rows and columns.
        far_above = abs(middle - 2) * columns
        above = abs(middle - 1) * columns
        below = (rows - 1 - abs(rows - 2 - middle)) * columns
        far_below = (rows - 1 - abs(rows - 3 - middle)) * columns
        for vector in range(0, columns, WIDTH):
            at = min(vector, columns - WIDTH)  # the last vector overlaps the one before it
            near = load(image, above + at) + load(image, below + at)
            far = load(image, far_above + at) + load(image, far_below + at)
            store(line, 2 + at, 6 * load(image, middle * columns + at) + 4 * near + far)
        line[0] = line[4]
        line[1] = line[3]
        line[columns + 2] = line[columns]
        for vector in range(0, columns // 2, WIDTH):
            at = min(vector, columns // 2 - WIDTH)
            near = load_even(line, 2 * at + 1) + load_even(line, 2 * at + 3)
            far = load_even(line, 2 * at) + load_even(line, 2 * at + 4)
            summed = 6 * load_even(line, 2 * at + 2) + 4 * near + far
            store(out, row * (columns // 2) + at, summed * (1 / 256) + 0.5)
