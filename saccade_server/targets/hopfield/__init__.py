"""The Hopfield paper: one network locates and names a pattern near the gaze.

Read `network`, which is the paper, then `recognizer`, which runs it on camera pixels. Its inputs are
`templates`, `windows` and `shifts`; `starts` adds places to start from, and `rejection` checks the answer.
"""

from saccade_server.targets.hopfield.recognizer import REACH_PX, Blocks, Match, Recognizer, warm_up

__all__ = ["REACH_PX", "Blocks", "Match", "Recognizer", "warm_up"]
