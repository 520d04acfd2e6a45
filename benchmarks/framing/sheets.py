"""A contact sheet of what `reframe` makes of some clips, a row for each, to judge by eye."""

import argparse
import tempfile
from pathlib import Path

import cv2
import numpy as np

from benchmarks.common import frames_of
from benchmarks.framing.crops import crops_in, first_lock, reframed

SHEET_WIDTH_PX, ROW_PX = 1800, 220


def row_of(folder: Path, flags: list[str]) -> np.ndarray:
    """Evenly spaced frames of the result. A clip in `lock/` starts locked on its first box."""
    lock = first_lock(folder) if folder.parent.name == "lock" else ()
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) / "framed.mp4"
        count = len(crops_in(reframed(next(folder.glob("video.*")), out, *lock, *flags)))
        height, width = next(frames_of(out)).shape[:2]
        size = round(width * ROW_PX / height), ROW_PX
        shown = np.linspace(0, count - 1, SHEET_WIDTH_PX // (size[0] + 4)).round()
        row = np.zeros((ROW_PX + 4, SHEET_WIDTH_PX, 3), np.uint8)
        chosen = (frame for index, frame in enumerate(frames_of(out)) if index in shown)
        for place, frame in enumerate(chosen):
            row[:ROW_PX, place * (size[0] + 4) :][:, : size[0]] = cv2.resize(
                frame, size, interpolation=cv2.INTER_AREA
            )
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags go to `reframe`.")
    parser.add_argument("clips", type=Path, nargs="+", help="folders of labelled footage")
    parser.add_argument("--sheet", type=Path, required=True, help="the picture to write")
    args, flags = parser.parse_known_args()
    cv2.imwrite(str(args.sheet), np.vstack([row_of(folder, flags) for folder in args.clips]))


if __name__ == "__main__":
    main()
