"""The time of a whole `Eye.step` on one thread, beside peers in the same run, and which kernels vectorise."""

import re
import sys
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
from numba import njit

from benchmarks.attention.peers import differencer, eye, mog2, retina
from benchmarks.common import Result, frames_of, grey, options, race, report
from saccade_server.vision import lattice
from saccade_server.vision.egomotion import field, patches
from saccade_server.vision.retina import bipolars, colliculus, logpolar, window

HOT_KERNELS = (
    window.rectify,
    logpolar.pool_fields,
    logpolar.place_fields,
    colliculus.integrate,
    lattice.sample,
    patches.match,
    field.warp,
    bipolars.rectify,
)
# Packed arithmetic on x86, and lane arrangements on ARM.
_VECTOR_INSTRUCTION = re.compile(
    r"^\s*v?(p(add|sub|max|min|mul)|(add|sub|mul|max|fn?madd\d+)ps)|\.(16b|8h|4s)\b", re.M
)


def _there_and_back(frames: list[np.ndarray]) -> list[np.ndarray]:
    return frames + frames[-2:0:-1]


def speeds(data: Path) -> Iterator[Result]:
    clip = list(islice(frames_of(data / "motion/pets/video.avi"), 40))
    small = [grey(cv2.resize(frame, (256, 256))) for frame in clip]
    runners = {"eye": eye(profile="paper"), "floor": lambda frame: cv2.integral(cv2.absdiff(frame, small[0]))}
    us = race(_there_and_back(small), runners, rounds=30)
    ratio = us["eye"] / us["floor"]
    yield (
        f"paper, 256x256 grey: {us['eye']:.0f} us, over absdiff + integral ({us['floor']:.0f} us)",
        ratio,
        ratio <= 2,
    )
    if hasattr(cv2, "bioinspired"):
        us = race(_there_and_back(small), {"eye": eye(profile="paper"), "retina": retina()})
        yield f"  over OpenCV's Retina ({us['retina']:.0f} us)", us["eye"] / us["retina"], True

    shaken, panned = (
        list(islice(frames_of(data / name / "video.mp4"), 40))
        for name in ("motion/traffic", "wild/davis_bmx_trees")
    )
    for name, frames, size, most in (
        ("640x480", clip, (640, 480), 0.6),
        ("1080p", clip, (1920, 1080), 0.5),
        ("4K", clip, (3840, 2160), 0.5),
        ("640x480, shaking", shaken, (640, 480), 1.5),
        ("640x480, panning", panned, (640, 480), 1.5),
    ):
        runners = {"eye": eye(faces=False), "diff100": differencer(100), "diff": differencer()}
        if name == "640x480":
            runners |= {
                "mog2": mog2(),
                "itself with read_interval_s = 0": eye(faces=False, read_interval_s=0),
            }
        us = race(_there_and_back([cv2.resize(frame, size) for frame in frames]), runners, rounds=8)
        ratio = us["eye"] / us["diff100"]
        yield (
            f"faces off, {name}: {us['eye']:.0f} us, over diff100 ({us['diff100']:.0f} us)",
            ratio,
            ratio <= most,
        )
        for peer in list(runners)[2:]:
            yield f"  over {peer} ({us[peer]:.0f} us)", us["eye"] / us[peer], True


def vector_instructions() -> Iterator[Result]:
    """Run after `speeds`, which gives each kernel its signature. Cached code cannot be read back."""
    for kernel in HOT_KERNELS:
        options = {key: kernel.targetoptions[key] for key in ("nogil", "fastmath", "error_model")}
        fresh = njit(kernel.signatures[0], **options)(kernel.py_func)
        count = len(_VECTOR_INSTRUCTION.findall(fresh.inspect_asm(fresh.signatures[0])))
        yield f"vector arithmetic in {kernel.__module__.split('.')[-1]}.{kernel.__name__}", count, count > 0


if __name__ == "__main__":
    arguments = options(__doc__).parse_args()
    sys.exit(report(speeds(arguments.data)) | report(vector_instructions()))
