"""Runs every kernel once, on made-up frames, so that real ones never wait for the compiler."""

import numpy as np

from saccade_server.config import Config
from saccade_server.eye.eye import Eye


def warm_up(config: Config) -> None:
    """Compile, or load from the cache, the kernels that `step` needs with these settings."""
    scene = np.random.default_rng(0).integers(0, 256, (48, 64, 3), np.uint8)
    eye = Eye(config.changed({"when_still": "explore", "ignore": ()}))
    for tick in range(40):
        frame = scene.copy()
        frame[16:32, min(tick, 8) * 4 :][:, :16] = 255
        eye.step(frame, tick / 5)
    eye.step(np.roll(scene, 2, axis=1), 8.0)  # the camera moves


def warm_up_extras() -> None:
    """The same for the stages that can be switched on later. Slow when nothing is cached."""
    from saccade_server.targets import hopfield, lock

    lock.warm_up()
    hopfield.warm_up()
    warm_up(Config(profile="paper", cortex=True))
    warm_up(Config(cortex=True))  # the default profile's kernels too
