"""Runs every kernel once, on generated frames, so that real ones never wait for the compiler."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Literal

import cv2
import numpy as np

from saccade_server.config import PROFILES, Config
from saccade_server.eye.eye import Eye
from saccade_server.eye.recipe import Recipe
from saccade_server.jit import WarmUp
from saccade_server.tracking import template

Stage = Literal["eye", "lock", "recognizer", "extras"]
STAGES: tuple[Stage, ...] = ("eye", "lock", "recognizer", "extras")


def warm_up(config: Config) -> None:
    """Compile, or load from the cache, the kernels that `step` needs with these settings."""
    for call in warm_ups(config, "eye"):
        call()


def warm_up_extras() -> None:
    """The same for all stages, also those that can be switched on later. Slow when nothing is cached."""
    for call in warm_ups(Config(), *STAGES):
        call()


def first_stages(recipe: Recipe) -> list[Stage]:
    """The stages that an eye made by this recipe needs from its first frame."""
    needed = {"eye": True, "lock": recipe.has_locks, "recognizer": recipe.templates}
    return [stage for stage in STAGES if needed.get(stage)]


def needs_extras(warmed: Config, wanted: Config) -> bool:
    """Whether these settings use kernels that the "eye" stage of the `warmed` ones has not loaded."""
    return (wanted.cortex, wanted.periphery) != (warmed.cortex, warmed.periphery)


def warm_ups(config: Config, *stages: Stage) -> list[WarmUp]:
    """The calls that reach the kernels of these stages."""
    switched = [Config.model_validate({"profile": profile, "cortex": True}) for profile in PROFILES]
    calls: dict[Stage, list[WarmUp]] = {
        "eye": [*_scene_runs(config), template.warm_up],
        "lock": [_warm_up_lock],
        "recognizer": [_warm_up_recognizer],
        "extras": [call for other in switched for call in _scene_runs(other)],
    }
    return [call for stage in stages for call in calls[stage]]


def _scene_runs(config: Config) -> list[WarmUp]:
    plain = config.changed({"when_still": "explore", "ignore": (), "least_motion_s": 0, "faces": False})
    return [partial(_run_scene, plain, scene) for scene in (_thing_moves_and_rests, _camera_moves)]


def _run_scene(config: Config, scene: Callable[[np.ndarray], Iterator[tuple[np.ndarray, float]]]) -> None:
    blobs = np.random.default_rng(0).integers(0, 256, (12, 20, 3), np.uint8)
    eye = Eye(config)
    for frame, t in scene(cv2.resize(blobs, (160, 96), interpolation=cv2.INTER_CUBIC)):
        eye.step(frame, t)


def _thing_moves_and_rests(backdrop: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
    for tick in range(20):
        frame = backdrop[:, :128].copy()
        frame[32:56, min(tick, 8) * 8 :][:, :24] = 255
        t = max(tick / 5, tick - 9)
        yield frame, t
        yield frame, t + 0.01  # soon enough that the retina skips it


def _camera_moves(backdrop: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
    for tick in range(8):
        yield backdrop[:, 3 * tick :][:, :128].copy(), tick / 5


def _warm_up_lock() -> None:
    from saccade_server.targets import lock

    lock.warm_up()


def _warm_up_recognizer() -> None:
    from saccade_server.targets import hopfield

    hopfield.warm_up()
