"""The eye: `Eye.step(frame, t)` runs the stages, and returns a `Glance`.

Read `eye` for one step. The `fovea` moves the gaze as the selector says, and the `framer` gets the crop.
`journal` and `glance` turn the outcome into events, and `snapshots` chooses pictures. `checks` validates
what callers hand in, `recipe` builds an eye from flags, and `warmup` compiles its kernels.
"""

from saccade_server.eye.eye import Eye, Insight
from saccade_server.eye.glance import Glance
from saccade_server.eye.recipe import Recipe
from saccade_server.eye.warmup import warm_up, warm_up_extras

__all__ = ["Eye", "Glance", "Insight", "Recipe", "warm_up", "warm_up_extras"]
