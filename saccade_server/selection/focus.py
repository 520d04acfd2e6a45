"""The selector's answer for one frame, and the shots among which a recording's are chosen."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Literal, NamedTuple

from saccade_server.tracking.scene import Track

Reason = Literal["speaking", "newcomer", "moving", "preferred", "alone", "prominent", "glance"]
# When the colliculus may place the gaze: never, only to look at motion, or also to explore a still scene.
Reflex = Literal["never", "motion", "always"]
# One crop; the whole picture on a blurred ground; two crops in two panes.
Layout = Literal["fill", "fit", "split"]

MIN_SHOT_S = 1.5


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
    # The interest of each contender for the lead, by id. A recording's shots are chosen from these.
    scores: Mapping[int, float] = MappingProxyType({})
    may_start_following: bool = True  # false for a lead that has been in none of the `ptz_zones`


class ShotChoice(NamedTuple):
    layout: Layout
    leads: tuple[int, ...]  # the id of the track that each pane follows; `fit` has none


class ShotOption(NamedTuple):
    """A shot that could be taken on one frame."""

    choice: ShotChoice
    shown: frozenset[int]  # the ids of all the tracks that would be in it
    cost: float  # for each second, of a small picture or sliced text
