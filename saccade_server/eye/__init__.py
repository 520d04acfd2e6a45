"""The eye: `Eye.step(frame, t)` runs the stages, and returns a `Glance`.

Read `eye` for one step, and `bids` for who gets the gaze. `locks`, `subjects` with its `watcher`, and
`patterns` make those stages' bids, and `framer` asks the camera operator for a crop.
`journal` and `glance` turn the outcome into events, and `insight` into pictures for the viewer.
`checks` guards what callers hand in, `recipe` builds an eye from flags, and `warmup` compiles its kernels.
"""

from saccade_server.eye.eye import Eye
from saccade_server.eye.glance import Glance
from saccade_server.eye.insight import Insight
from saccade_server.eye.recipe import Recipe
from saccade_server.eye.warmup import warm_up, warm_up_extras

__all__ = ["Eye", "Glance", "Insight", "Recipe", "warm_up", "warm_up_extras"]
