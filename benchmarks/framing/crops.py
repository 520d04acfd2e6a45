"""Runs the operator on labelled clips, through the command line."""

import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import boxes_of, saccade


def labelled_boxes(folder: Path) -> np.ndarray:
    return np.array([boxes["0"] for boxes in boxes_of(folder / "boxes.csv").values()])


def first_lock(folder: Path) -> tuple[str, str]:
    return "--lock", ",".join(str(max(0, round(value))) for value in labelled_boxes(folder)[0])


def reframed(video: Path, out: Path, *flags: object) -> list[dict[str, Any]]:
    """The events of `reframe`, which looks ahead."""
    return saccade("reframe", video, "--out", out, "--events", "-", *flags)


def framed_live(video: Path, aspect: str, *flags: object) -> list[dict[str, Any]]:
    """The events of an eye that frames as it goes, as in `serve`."""
    with tempfile.TemporaryDirectory() as folder:
        settings = Path(folder) / "eye.toml"
        settings.write_text(f'framing = "full"\naspect = {json.dumps(aspect)}\n')
        return saccade("analyze", video, "--config", settings, *flags)


def crops_in(events: list[dict[str, Any]]) -> np.ndarray:
    return np.array([event["crop"] for event in events if event["type"] == "gaze"], float)
