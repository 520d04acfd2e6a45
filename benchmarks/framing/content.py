"""How often `--layout auto` finds captions and slides that are drawn here, and finds any in plain photos."""

import sys
from collections.abc import Iterator
from pathlib import Path
from random import Random

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from benchmarks.common import Result, options, report
from saccade_server.files.frame import Frame
from saccade_server.framing.content import content_of
from saccade_server.geometry import Rect

WORDS = (
    "we never thought that it would take so long to find the way home again I said Yes but what about 2019"
)
SIZES = (640, 360), (1280, 720), (1920, 1080)
THEMES = ("white", "black"), ("#141e46", "white"), ("#1e1e1e", "#6eaa6e"), ("#f0ebdc", "#c83c28")
TRIALS = 200

Font = ImageFont.FreeTypeFont


def line_of(font: Font, length: float, random: Random) -> str:
    text = ""
    while font.getlength(text) < length:
        text += " " + random.choice(WORDS.split())
    return text.strip()


def captioned(photo: Path, fonts: list[Path], random: Random) -> Image.Image:
    """One line that is outlined, shadowed or on a box."""
    width, height = size = random.choice(SIZES)
    picture = Image.open(photo).convert("RGB").resize(size)
    draw = ImageDraw.Draw(picture, "RGBA")
    font = ImageFont.truetype(random.choice(fonts), round(height * random.uniform(0.04, 0.08)))
    text = line_of(font, width * random.uniform(0.35, 0.75), random)
    x, y = width / 2, 0.92 * height
    style = random.choice(["outline", "shadow", "box"])
    if style == "box":
        left, _, right, _ = draw.textbbox((x, y), text, font, "ms")
        draw.rectangle((left - 8, y - font.size, right + 8, y + font.size / 4), (0, 0, 0, 190))
    if style == "shadow":
        draw.text((x + font.size / 14, y + font.size / 14), text, "black", font, "ms")
    outline = max(1, font.size // 16) * (style == "outline")
    draw.text(
        (x, y), text, random.choice(["white", "yellow"]), font, "ms", stroke_width=outline, stroke_fill=0
    )
    return picture


def slide(fonts: list[Path], random: Random) -> Image.Image:
    width, height = size = random.choice(SIZES)
    ground, ink = random.choice(THEMES)
    picture = Image.new("RGB", size, ground)
    font = ImageFont.truetype(random.choice(fonts), round(height * random.uniform(0.02, 0.12)))
    for row in range(random.randint(1, int(0.6 * height / font.size / 1.4))):
        text = line_of(font, width * random.uniform(0.35, 0.7), random)
        ImageDraw.Draw(picture).text((0.08 * width, 0.2 * height + 1.4 * row * font.size), text, ink, font)
    return picture


def is_found(picture: Image.Image) -> bool:
    """After JPEG compression, and only what is wider than a quarter of the picture."""
    jpeg = cv2.imencode(".jpg", np.array(picture.convert("L")), [cv2.IMWRITE_JPEG_QUALITY, 70])[1]
    box = content_of(Frame(cv2.imdecode(jpeg, cv2.IMREAD_GRAYSCALE)), Rect(0, 0, *picture.size), [])
    return bool(box and box.width > picture.width / 4)


def measure(data: Path, folder: Path, seed: int) -> Iterator[Result]:
    random = Random(seed)
    photos = sorted((data / "stills").glob("*.jpg"))
    fonts = sorted(font for font in folder.glob("*.ttf") if "Math" not in font.name)
    captions = [is_found(captioned(random.choice(photos), fonts, random)) for _ in range(TRIALS)]
    yield "captions found", np.mean(captions), True
    yield "slides found", np.mean([is_found(slide(fonts, random)) for _ in range(TRIALS)]), True
    yield "found in the plain photos", np.mean([is_found(Image.open(photo)) for photo in photos]), True


if __name__ == "__main__":
    parser = options(__doc__)
    parser.add_argument("--fonts", type=Path, default=Path("/usr/share/fonts/truetype/dejavu"))
    args = parser.parse_args()
    sys.exit(report(measure(args.data, args.fonts, args.seed)))
