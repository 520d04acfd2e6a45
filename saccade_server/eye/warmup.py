"""Runs every kernel once, on made-up frames, so that real ones never wait for the compiler."""

from collections.abc import Iterator
from functools import partial
from typing import Literal

import cv2
import numpy as np

from saccade_server.config import PROFILES, Config
from saccade_server.eye.eye import Eye
from saccade_server.eye.recipe import Recipe
from saccade_server.jit import WarmUp
from saccade_server.targets import subjects

Stage = Literal["eye", "lock", "recognizer", "extras"]
STAGES: tuple[Stage, ...] = ("eye", "lock", "recognizer", "extras")


def warm_up(config: Config) -> None:
    """Compile, or load from the cache, the kernels that `step` needs with these settings."""
    eye = Eye(config.changed({"when_still": "explore", "ignore": (), "least_motion_s": 0, "faces": False}))
    for tick, frame in enumerate(_rehearsal()):
        eye.step(frame, tick / 5)
    subjects.warm_up()


def warm_up_extras() -> None:
    """The same for all stages, also those that can be switched on later. Slow when nothing is cached."""
    for call in warm_ups(Config(), *STAGES):
        call()


def first_stages(recipe: Recipe) -> list[Stage]:
    """Those that an eye made by this recipe needs from its first frame."""
    needed = {"eye": True, "lock": recipe.has_locks, "recognizer": recipe.templates}
    return [stage for stage in STAGES if needed.get(stage)]


def warm_ups(config: Config, *stages: Stage) -> list[WarmUp]:
    """The calls that reach the kernels of these stages."""
    calls: dict[Stage, list[WarmUp]] = {
        "eye": [partial(warm_up, config)],
        "lock": [_warm_up_lock],
        "recognizer": [_warm_up_recognizer],
        "extras": [partial(warm_up, Config.model_validate({"profile": p, "cortex": True})) for p in PROFILES],
    }
    return [call for stage in stages for call in calls[stage]]


def _rehearsal() -> Iterator[np.ndarray]:
    """All that a camera can show: a thing moves, everything rests, and the camera itself moves."""
    blobs = np.random.default_rng(0).integers(0, 256, (12, 20, 3), np.uint8)
    scene = cv2.resize(blobs, (160, 96), interpolation=cv2.INTER_CUBIC)
    for tick in range(40):
        frame = scene[:, :128].copy()
        frame[32:56, min(tick, 8) * 8 :][:, :24] = 255
        yield frame
    for left in range(3, 24, 3):
        yield scene[:, left : left + 128].copy()


def _warm_up_lock() -> None:
    from saccade_server.targets import lock

    lock.warm_up()


def _warm_up_recognizer() -> None:
    from saccade_server.targets import hopfield

    hopfield.warm_up()
