"""What the colliculus needs of a retina."""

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
    """Turns frames into ganglion output about the gaze, and a winning field back into a pixel."""

    config: Config
    ganglia: Ganglia
    centre: tuple[float, float]  # of the fields, in pixels
    pitch: int  # pixels between receptors
    gain: float  # by which the colliculus scales the ganglion sums
    floor: float  # of the collicular threshold
    strong_drive: float  # reported as a strength of one half
    lasting_tremor: bool  # whether still contrast goes on driving the colliculus, or shows for one frame
    cortex: "CorticalGate | None" = None
    loyalty = 0.0  # share of its hold that a watched mover keeps, however long it is watched
    camera = STEADY  # since the frame before the one last read
    avoided: Sequence[XYWH] = ()  # what moves there is seen, but does not draw the eye
    favoured: Sequence[XYWH] = ()  # still things that exploring should see first

    @abstractmethod
    def full_output(self) -> np.ndarray:
        """What each ganglion cell gives when its whole field is active."""

    def coast(self, frame: Frame, dt: float, unread_s: float) -> bool:
        """Pass over a frame without reading it, if that can be afforded. Returns whether it did."""
        return False

    @abstractmethod
    def sense(self, frame: Frame, dt: float) -> np.ndarray | None:
        """Read a frame, `dt` seconds after the last. Gives the ganglion output for the time since it was last
        given, or None if only the camera's motion was measured.
        """

    @abstractmethod
    def is_idle(self, dwell_s: float, fade: float) -> bool:
        """Whether the eye may look for something still."""

    @abstractmethod
    def tremble(self) -> None:
        """Let the next frame show still contrast."""

    @abstractmethod
    def pinpoint(self, dx: float, dy: float) -> tuple[float, float]:
        """The pixel that the fields this many receptors from the gaze answer to."""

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
        """The middle of the mover being followed, in pixels, and its strength in the colliculus."""
        return None

    @abstractmethod
    def let_go(self) -> None:
        """Another stage has taken the gaze."""

    @abstractmethod
    def moved(self, frame: Frame) -> None:
        """The gaze has moved within this frame."""
