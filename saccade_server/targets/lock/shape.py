"""Follows a target's size, turn and proportions: by its motion, by the votes, and by its outline."""

import math

from saccade_server.targets.lock.fitting import Warp
from saccade_server.targets.lock.flow import Motion
from saccade_server.targets.lock.pose import Pose, ramp
from saccade_server.targets.lock.trajectory import rate
from saccade_server.vision.egomotion.camera import CameraMotion

_FLOW_GROWTH, _FLOW_TURN, _FLOW_STRETCH = 0.7, 1.0, 0.9  # the motion neurons' say
_SUPPLE, _RIGID = 0.72, 0.92  # their coherence: swinging limbs are no change of proportions
_GROWTH_S, _TURN_S, _STRETCH_S = 0.11, 0.4, 0.9  # over which the shape follows the voters,
_OUTLINE_S, _OUTLINE_STRETCH_S = 0.9, 2.0  # and the outline,
_UPRIGHT_S, _UNSTRETCH_S = 2.5, 5.0  # and returns to the first one
_LEAST_OUTLINE = 0.3
_SHRINKING = 0.82
_SPIN_S, _SPIN_FADES_S = 0.3, 1.5
_TUMBLING = 1.5  # radians a second: such a spin goes on while the target cannot be seen
_ZOOMING = 0.8  # growth a second: a scene that grows more slowly may be one that the camera moves through


class Shape:
    def __init__(self) -> None:
        self._spin = 0.0

    @property
    def tumbling(self) -> float:
        """From 0 to 1. What tumbles changes its looks fast."""
        return ramp(abs(self._spin), _TUMBLING / 2, _TUMBLING)

    def foreseen(self, pose: Pose, camera: CameraMotion, dt: float) -> Pose:
        zoom = camera.zoom ** ramp(abs(math.log(camera.zoom)) / max(dt, 1e-3), _ZOOMING / 2, _ZOOMING)
        self._spin *= 1 - rate(dt, _SPIN_FADES_S)
        turn = self._spin * dt * self.tumbling
        return Pose(pose.x, pose.y, pose.cell * zoom, pose.angle + turn + camera.roll, pose.stretch)

    def flowed(self, was: Pose, foreseen: Pose, motion: Motion, trust: float, dt: float) -> Pose:
        """By the motion neurons as far as they are trusted, and otherwise as foreseen."""
        warp, rigidity = motion.warp, ramp(motion.coherence, _SUPPLE, _RIGID)
        self._spin += trust * rate(dt, _SPIN_S) * (was.detail * warp.turn / max(dt, 1e-3) - self._spin)
        trust *= was.detail
        cell = foreseen.cell + _FLOW_GROWTH * trust * (was.cell * math.exp(_growth(warp)) - foreseen.cell)
        turn = math.remainder(was.angle + warp.turn - foreseen.angle, math.tau)
        stretch = was.stretch * math.exp(_FLOW_STRETCH * trust * rigidity * warp.stretch)
        return Pose(foreseen.x, foreseen.y, cell, foreseen.angle + _FLOW_TURN * trust * turn, stretch)

    @staticmethod
    def corrected(pose: Pose, votes: Warp, misfit: Warp, dt: float) -> Pose:
        """By what a close look showed."""
        votes, misfit = votes.times(pose.detail), misfit.times(max(pose.detail, _LEAST_OUTLINE))
        growth = rate(dt, _GROWTH_S) * _growth(votes) + rate(dt, _OUTLINE_S) * misfit.growth
        turn = rate(dt, _TURN_S) * votes.turn - rate(dt, _UPRIGHT_S) * math.sin(pose.angle)
        stretch = rate(dt, _STRETCH_S) * votes.stretch + rate(dt, _OUTLINE_STRETCH_S) * misfit.stretch
        stretch += (1 - rate(dt, _UNSTRETCH_S)) * math.log(pose.stretch)
        return Pose(pose.x, pose.y, pose.cell * math.exp(growth), pose.angle + turn, math.exp(stretch))


def _growth(warp: Warp) -> float:
    """A part that turns away shrinks, and the one that comes into view is not yet known to grow."""
    return warp.growth * (_SHRINKING if warp.growth < 0 else 1)
