"""The Hopfield paper: one network locates and names a pattern near the gaze.

Read `network`, which is the paper, then `recognizer`, which runs it on camera pixels. `templates`, `windows`
and `shifts` prepare its inputs, `starts` finds more places to start from, and `rejection` scores the answer.
"""

from saccade_server.targets.hopfield.recognizer import REACH_PX, Blocks, Match, Recognizer, warm_up

__all__ = ["REACH_PX", "Blocks", "Match", "Recognizer", "warm_up"]
