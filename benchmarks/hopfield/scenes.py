"""Generated digits and pictures of them, clean and spoilt as a camera would."""

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from saccade_server.targets.hopfield.network import Stimulus, View

SIDE = 16
# Five columns by seven rows, a row to a number.
_DOT_MATRIX = (
    (14, 17, 19, 21, 25, 17, 14),
    (4, 12, 4, 4, 4, 4, 14),
    (14, 17, 1, 2, 4, 8, 31),
    (31, 2, 4, 2, 1, 17, 14),
    (2, 6, 10, 18, 31, 2, 2),
    (31, 16, 30, 1, 1, 17, 14),
    (6, 8, 16, 30, 17, 17, 14),
    (31, 1, 2, 4, 8, 8, 8),
    (14, 17, 17, 14, 17, 17, 14),
    (14, 17, 17, 15, 1, 2, 12),
)


def digits(font: str = "dots") -> dict[str, np.ndarray]:
    """Ten 16x16 digits of 0 and 255, white on black: "dots", "sans" (Pillow's own), or a font file."""
    if font == "dots":
        bits = (np.array(_DOT_MATRIX)[..., None] >> np.arange(4, -1, -1) & 1).astype(np.uint8)
        return {str(n): 255 * np.pad(bits[n].repeat(2, 0).repeat(2, 1), ((1, 1), (3, 3))) for n in range(10)}
    face = ImageFont.load_default(160) if font == "sans" else ImageFont.truetype(font, 160)
    made = {}
    for digit in "0123456789":
        page = Image.new("L", (300, 300))
        ImageDraw.Draw(page).text((50, 30), digit, 255, face, stroke_width=3)
        ink = np.array(page.crop(page.getbbox()))
        width = min(2 * round(7 * ink.shape[1] / ink.shape[0]), 14)
        small = cv2.resize(ink, (width, 14), interpolation=cv2.INTER_AREA) > 110
        made[digit] = 255 * np.pad(small, ((1, 1), ((SIDE - width) // 2,) * 2)).astype(np.uint8)
    return made


def flipped(
    pattern: np.ndarray, dx: int, dy: int, bits: int, rng: np.random.Generator, side: int = 48
) -> np.ndarray:
    """The pattern on black, this far from the middle, with so many of its pixels inverted."""
    spoilt = pattern.copy()
    spoilt.flat[rng.choice(pattern.size, bits, replace=False)] ^= 255
    picture = np.zeros((side, side), np.uint8)
    top, left = (side - pattern.shape[0]) // 2 + dy, (side - pattern.shape[1]) // 2 + dx
    picture[top : top + pattern.shape[0], left : left + pattern.shape[1]] = spoilt
    return picture


def patch_of(photo: np.ndarray, rng: np.random.Generator, side: int = 96) -> np.ndarray:
    top, left = rng.integers(0, np.subtract(photo.shape[:2], side) + 1)
    return photo[top : top + side, left : left + side].copy()


def drawn(
    patch: np.ndarray,
    pattern: np.ndarray,
    dx: float,
    dy: float,
    rng: np.random.Generator,
    size: float = 1,
    card: bool = True,
) -> np.ndarray:
    """The pattern in a grey patch, on a card of random brightness and contrast or as bare strokes."""
    middle, centre = (np.array(patch.shape[::-1]) - 1) / 2, (np.array(pattern.shape[::-1]) - 1) / 2
    move = np.c_[size * np.eye(2), np.add(middle, (dx, dy)) - size * centre]
    ink = cv2.warpAffine(pattern / 255.0, move, patch.shape[::-1])
    if not card:
        # White strokes need something darker behind them.
        behind = patch * min(1.0, 150 / max(np.percentile(patch[ink > 0.5], 90), 1))
        return (behind + ink * (255 - behind)).astype(np.uint8)
    cover = cv2.warpAffine(np.ones(pattern.shape), move, patch.shape[::-1])
    contrast = rng.uniform(70, 200)
    return (patch * (1 - cover) + cover * rng.uniform(0, 255 - contrast) + contrast * ink).astype(np.uint8)


def photographed(picture: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Blur of 0.5 to 1.2 px, noise of 2 to 10 grey levels, and JPEG at quality 50 to 90."""
    soft = cv2.GaussianBlur(picture.astype(np.float32), (0, 0), rng.uniform(0.5, 1.2))
    noisy = np.clip(soft + rng.normal(0, rng.uniform(2, 10), soft.shape), 0, 255).astype(np.uint8)
    coded = cv2.imencode(".jpg", noisy, (cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(50, 91))))[1]
    return cv2.imdecode(coded, cv2.IMREAD_UNCHANGED)


def bitmap_view(picture: np.ndarray, side: int, shifts: int) -> View:
    """The paper's input: raw bits in windows about a gaze, which is a window's top-left corner."""
    margin = 8 * shifts
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(picture > 127, margin), (side, side))
    moves = np.indices((shifts, shifts))[::-1].reshape(2, -1).T - shifts // 2

    def view(gaze: np.ndarray) -> Stimulus:
        columns, rows = (gaze + moves + margin).T
        bits = windows[rows, columns].reshape(len(moves), -1).astype(np.float32)
        return Stimulus(bits, gaze + moves, np.ones(len(moves)))

    return view
