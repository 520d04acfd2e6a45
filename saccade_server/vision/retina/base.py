"""The interface between `Attention` and its two retinas."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from saccade_server.config import Config
from saccade_server.events import Cause
from saccade_server.files.frame import Frame
from saccade_server.geometry import XYWH
from saccade_server.vision.egomotion.camera import STEADY
from saccade_server.vision.maps import Activity
from saccade_server.vision.retina.logpolar import Ganglia

if TYPE_CHECKING:
    from saccade_server.vision.cortex.gate import CorticalGate


class Retina(ABC):
    """Turns frames into ganglion output about the gaze, and the colliculus's winner back into a pixel."""

    config: Config
    ganglia: Ganglia
    centre: tuple[float, float]  # of the log-polar map, in pixels
    pitch: int  # pixels between receptors
    gain: float  # by which the colliculus scales the ganglion output
    floor: float  # the lowest that the collicular threshold may fall
    strong_drive: float  # the collicular output that is reported as a strength of 0.5
    lasting_tremor: bool  # whether a tremor shows static contrast until the next saccade, or for one frame
    cortex: "CorticalGate | None" = None
    min_fade = 0.0  # while a mover is watched, the threshold keeps at least this share of its reset level
    camera = STEADY  # the motion between the last two frames read
    avoided: Sequence[XYWH] = ()  # motion here counts as activity, but does not draw the gaze
    favoured: Sequence[XYWH] = ()  # explored first when nothing moves

    @abstractmethod
    def full_output(self) -> np.ndarray:
        """What each ganglion cell gives when its whole field is active."""

    def coast(self, frame: Frame, dt: float, unread_s: float) -> bool:
        """Skip this frame if that is safe. Returns whether it was skipped."""
        return False

    @abstractmethod
    def sense(self, frame: Frame, dt: float) -> np.ndarray | None:
        """Read a frame. Returns the ganglion output, or None if only the camera's motion was measured."""

    @abstractmethod
    def is_idle(self, dwell_s: float, fade: float) -> bool:
        """Whether the eye may look for something still."""

    @abstractmethod
    def tremble(self) -> None:
        """Simulate a tremor of the eye, so that the next frame shows static contrast."""

    @abstractmethod
    def pinpoint(self, dx: float, dy: float) -> tuple[float, float]:
        """The pixel that excites the ganglion cells at this offset, in receptors, from the gaze."""

    @abstractmethod
    def aim(self, dx: float, dy: float) -> tuple[float, float, Cause] | None:
        """The pixel to land on, and why; None if what drew the eye is gone."""

    @abstractmethod
    def sees_motion(self, peak: float) -> bool:
        """Whether something really moves, given the largest value in the colliculus."""

    def activity(self) -> Activity | None:
        """None if this retina does not see the whole frame."""
        return None

    def watched_box(self) -> XYWH | None:
        """The extent of the mover being followed."""
        return None

    def watched(self) -> tuple[float, float, float] | None:
        """The x and y of the mover being followed, in pixels, and its strength in collicular units."""
        return None

    @abstractmethod
    def let_go(self) -> None:
        """Another stage has taken the gaze."""

    @abstractmethod
    def moved(self, frame: Frame) -> None:
        """The gaze has moved within this frame."""
