"""What each mechanism of the default profile buys: the scores with it switched off, as a Markdown table."""

from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import cv2
import numpy as np

from benchmarks.attention.footage import motion
from benchmarks.attention.hazards import hazards
from benchmarks.common import options
from saccade_server.vision.attention import HOLD
from saccade_server.vision.lattice import Lattice
from saccade_server.vision.retina.interest import NEW

_SAMPLE = Lattice.sample


def sample_one_row(lattice: Lattice, frame: np.ndarray, receptors: np.ndarray, _two_rows: bool) -> None:
    _SAMPLE(lattice, frame, receptors, False)


# A dotted name is a part of saccade_server.vision; any other is a setting.
SWITCHES: dict[str, dict[str, Any]] = {
    "nothing": {},
    "periphery": {"periphery": False},
    "noise floor": {"noise_floor": 0, "retina.horizontals.NOISE_MARGIN": 0},
    "camera-motion cancelling": {"cancel_camera_motion": False},
    "exposure cancelling": {"cancel_exposure": False},
    "edge tolerance": {"retina.horizontals.LEAK_MARGIN": 0},
    "second row of pixels": {"lattice.Lattice.sample": sample_one_row},
    "background": {"retina.horizontals.SETTLE_S": 1e-6},
    "cut detection": {"retina.horizontals.CUT_MISMATCH": np.inf},
    "speck rejection": {"retina.periphery.SPECK": 0, "retina.periphery.SHAKE_SPECK": 0},
    "habituation": {"habituation_s": 0},
    "inhibition of return": {"inhibition": 0},
    # Every mover then weighs as a new one, so the hold rises to match.
    "novelty": {"retina.interest.NEW": 1.0, "attention.HOLD": HOLD * NEW**2},
    "preference for things in full view": {"retina.interest.RIM_WEIGHT": 1.0},
    "pursuit": {"pursuit": False},
    "hold on the watched mover": {"attention.HOLD": 0},
    "refractory time": {"refractory_s": 0},
    "steadying and dead zone": {"retina.pursuit.LARGEST_STEADY": 0, "dead_zone_px": 0},
}


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--only", default="", help="rows whose name holds this text")
    args = parser.parse_args()
    cv2.setNumThreads(1)
    print(
        "| Switched off | pets | highway | traffic | Generated scenes that then fail |\n|---|---|---|---|---|"
    )
    for name, switches in SWITCHES.items():
        if args.only not in name:
            continue
        with ExitStack() as stack:
            settings = {key: value for key, value in switches.items() if "." not in key}
            for key in switches.keys() - settings.keys():
                stack.enter_context(patch(f"saccade_server.vision.{key}", switches[key]))
            scores = {label: value for label, value, _ in motion(args.data, args.seed, None, settings)}
            results = hazards(args.data, args.seed, settings, photos=2)
            failed = list(dict.fromkeys(label.split(":")[0] for label, _, holds in results if not holds))
        clips = [
            f"{scores[f'{c} on target']:.2f} ({scores[f'{c} jumps/s']:.1f})"
            for c in ("pets", "highway", "traffic")
        ]
        listed = f"{len(failed)} kinds" if len(failed) > 6 else ", ".join(failed) or "none"
        print("|", " | ".join([name, *clips, listed]), "|", flush=True)


if __name__ == "__main__":
    main()
