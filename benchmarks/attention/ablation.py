"""What each stage of the default profile buys: the scores with it switched off, as a Markdown table."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import cv2
import numpy as np

from benchmarks.attention.footage import on_target, watch
from benchmarks.attention.hazards import HAZARDS, some_photos
from benchmarks.attention.stage import Reel, Stage
from benchmarks.common import fps_of, frames_of, jumps_per_s, options
from saccade_server.vision.retina.amacrines import Margins
from saccade_server.vision.retina.attention import HOLD
from saccade_server.vision.retina.interest import NEW

# A dotted name is a part of saccade_server.vision; any other is a setting.
SWITCHES: dict[str, dict[str, Any]] = {
    "nothing": {},
    "periphery": {"periphery": False},
    "cancelling the camera's motion": {"cancel_camera_motion": False},
    "cancelling light": {"cancel_exposure": False},
    "tolerance of noise and edges": {
        "noise_floor": 0,
        **{f"retina.horizontals.{name}": 0.0 for name in ("NOISE_MARGIN", "LEAK", "BLUR")},
    },
    "background": {"retina.horizontals.ABSORB_S": 1e-6},
    "habituation": {"habituation_s": 0},
    "amacrines": {
        **{f"retina.amacrines.{name}_MARGINS": Margins(0, 0, 0, 0) for name in ("STEADY", "MOVING")},
        **{f"retina.amacrines.{name}": 0.0 for name in ("OVER_FLICKER", "NEAR_PEAK")},
    },
    "any pull to the centre": {"retina.amacrines.CENTRE_PULL": 0.0, "retina.interest.RIM_WEIGHT": 1.0},
    # Every mover then weighs as a new one, so the hold rises to match.
    "novelty and inhibition of return": {
        "inhibition": 0,
        "retina.interest.NEW": 1.0,
        "retina.attention.HOLD": HOLD * NEW**2,
    },
    "hold and refractory time": {"retina.attention.HOLD": 0, "refractory_s": 0},
    "pursuit": {"pursuit": False},
}


@contextmanager
def switched_off(name: str) -> Iterator[dict[str, Any]]:
    """Gives the settings that go with it."""
    with ExitStack() as stack:
        for key, value in SWITCHES[name].items():
            if "." in key:
                stack.enter_context(patch(f"saccade_server.vision.{key}", value))
        yield {"faces": False, **{key: value for key, value in SWITCHES[name].items() if "." not in key}}


def clip_scores(group: Path, names: list[str]) -> dict[str, str]:
    """The mean share on target, and the most jumps a second."""
    scores: dict[str, list[tuple[float, float]]] = {name: [] for name in names}
    for folder in sorted(group.iterdir()):
        video = next(folder.glob("video.*"))
        frames, fps = list(frames_of(video)), fps_of(video)
        for name in names:
            with switched_off(name) as settings:
                path = watch(frames, fps, None, settings)[0]
            scores[name].append((on_target(folder, path), jumps_per_s(path, fps)))
    return {name: f"{np.mean(s, axis=0)[0]:.2f} ({np.max(s, axis=0)[1]:.1f})" for name, s in scores.items()}


def failed_scenes(photos: list[np.ndarray], seed: int, names: list[str]) -> dict[str, str]:
    failed: dict[str, dict[str, None]] = {name: {} for name in names}
    for label, hazard in HAZARDS.items():
        reels: list[Reel] = [[] for _ in photos]
        for name in names:
            with switched_off(name) as settings:
                stages = [
                    Stage(photo, seed, settings, reel) for photo, reel in zip(photos, reels, strict=True)
                ]
                if not hazard.holds(float(np.mean([hazard.measure(stage) for stage in stages]))):
                    failed[name][label.split(":")[0]] = None
    return {name: f"{len(f)} kinds" if len(f) > 6 else ", ".join(f) or "none" for name, f in failed.items()}


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--only", default="", help="rows whose name holds this text")
    args = parser.parse_args()
    cv2.setNumThreads(1)
    names = [name for name in SWITCHES if args.only in name]
    columns = [clip_scores(args.data / group, names) for group in ("motion", "wild")]
    columns.append(failed_scenes(some_photos(args.data, args.seed, 2), args.seed, names))
    print("| Switched off | `motion` | `wild` | Generated scenes that then fail |\n|---|---|---|---|")
    for name in names:
        print("|", " | ".join([name, *(column[name] for column in columns)]), "|")


if __name__ == "__main__":
    main()
