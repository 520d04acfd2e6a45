"""The shots that could be taken of one view: whom each would show, and the cost of how it would appear.

Costs are for a second, in the unit of `selection.shots`: a second of the wrong person costs 1.
"""

from collections.abc import Iterator
from itertools import combinations

from saccade_server.framing import composition
from saccade_server.framing.layouts import LayoutRule
from saccade_server.framing.lens import Lens
from saccade_server.framing.view import SCENERY, View
from saccade_server.geometry import Box
from saccade_server.selection.focus import ShotChoice, ShotOption
from saccade_server.tracking.scene import Track

SPLIT_COST = 0.25  # the smaller pictures of two panes; raising it needs livelier talk for a split
FIT_COST = 0.7  # the far smaller whole picture
SLICED_COST = 3.0  # text or tiles that are not whole
LEFT_OUT_COST = 3.0  # under `group`, for anyone who is left out; under `split`, for a single pane
MAX_PAIRED = 5  # only the largest subjects are paired, as the pairs grow with the square


def shot_options(view: View, lens: Lens, rule: LayoutRule) -> list[ShotOption]:
    """There is at least one."""
    everyone = frozenset(view.tracks)
    if rule == "fit":
        return [ShotOption(ShotChoice("fit", ()), everyone, 0.0)]
    room = lens.room(view.bounds)
    tracks = [track for track in view.tracks.values() if track.id != SCENERY]
    lead = view.lead
    # With a lock, the user has said what to show, so it is not made small for the sake of anything else.
    is_locked = lead is not None and lead.kind == "lock"
    content = None if is_locked else view.content
    sliced_cost = SLICED_COST if content else 0.0
    options = []
    for track in tracks:
        cast = [track, *composition.companions(track, tracks, (), lens, room)]
        cost = 0.0 if content and _holds(cast, content, lens, room) else sliced_cost
        options.append(ShotOption(ShotChoice("fill", (track.id,)), frozenset(each.id for each in cast), cost))
    if not tracks or (lead and is_locked and lead.id not in view.tracks):
        options.append(
            ShotOption(ShotChoice("fill", (lead.id if lead else SCENERY,)), frozenset(), sliced_cost)
        )
    if rule == "fill":
        return options
    if rule == "split":
        pairs = [ShotOption(ShotChoice("split", pair), frozenset(pair), 0.0) for pair in _pairs(tracks)]
        return pairs + [option._replace(cost=LEFT_OUT_COST) for option in options] if pairs else options

    for pair in _pairs(tracks):
        if not any(option.shown.issuperset(pair) for option in options):
            options.append(ShotOption(ShotChoice("split", pair), frozenset(pair), SPLIT_COST + sliced_cost))
    if is_locked:
        return options
    options.append(ShotOption(ShotChoice("fit", ()), everyone, FIT_COST))
    needed = {track.id for track in tracks if track.kind == "face" and lens.framing == "group"}
    return [
        each if needed <= each.shown else each._replace(cost=each.cost + LEFT_OUT_COST) for each in options
    ]


def _pairs(tracks: list[Track]) -> Iterator[tuple[int, ...]]:
    """The ids of each two subjects or locks of one kind, of whom neither is a bystander."""
    subjects = sorted((track for track in tracks if track.kind != "mover"), key=lambda each: -each.box.height)
    for large, small in combinations(subjects[:MAX_PAIRED], 2):
        prominent = small.box.height >= composition.MEMBER * large.box.height or large.kind == "lock"
        if large.kind == small.kind and prominent:
            yield tuple(sorted((large.id, small.id)))


def _holds(cast: list[Track], content: Box, lens: Lens, room: Box) -> bool:
    """Whether the crop that suits the cast has all of the content in it."""
    height, _ = composition.heights_for(cast, lens, room)
    size = height * lens.ratio, height
    centre = composition.compose(cast, (0, 0), (), size, room).centre
    return Box(*centre, size[0] + 2, size[1] + 2).holds(content)
