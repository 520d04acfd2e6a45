"""The selector's answer for one frame."""

from typing import Literal, NamedTuple

from saccade_server.tracking.scene import Track

Reason = Literal["speaking", "newcomer", "moving", "preferred", "alone", "prominent", "glance"]
# When the colliculus may place the gaze: never, only to look at motion, or also to explore a still scene.
Reflex = Literal["never", "motion", "always"]


class Focus(NamedTuple):
    """The `lead` changes slowly, and is shared by the fovea, the crop and the head.

    A lead in the state `lost` is being waited for.
    """

    lead: Track | None = None
    since_t: float = 0.0  # when it became the lead
    group: tuple[Track, ...] = ()  # all the tracks that may be watched, and so may share the lead's picture
    challenger: Track | None = None  # it becomes the lead if it stays the best choice
    # The rest is for the fovea alone.
    glance: Track | None = None  # to look at for now, in place of the lead
    reflex: Reflex = "always"
    reason: Reason | None = None  # why the fovea should be on this face or object
