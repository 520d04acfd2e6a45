"""The rules of composition: who fits in the shot, how large they are, and where in the picture.

A `cast` is the tracks in the shot, the lead first. The `room` is where the crop may go.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from saccade_server.framing.lens import Lens
from saccade_server.geometry import Box, Point
from saccade_server.numeric import clamp
from saccade_server.targets.detectors.faces import FACE
from saccade_server.tracking.scene import Track, TrackKind

# The share of the crop's height that a face fills, and of its height or width that anything else does.
FACE_SHARE = {"close": 0.36, "medium": 0.22, "group": 0.22}
OBJECT_SHARE = {"close": 0.6, "medium": 0.4, "group": 0.4}
CLOSE_GROWTH = 1.6  # how much a close shot may widen for a second person
EYE_LINE = 0.38  # a face's centre, from the top; its eyes are then a third of the way down
HEAD_MARGINS = (0.3, 0.4, 0.2)  # beside, above and below a face's box, in sides of that box
OBJECT_MARGINS = (0.15, 0.15, 0.15)
SKULL = 0.6  # the further margin behind a face in profile
LOOK_ROOM = 0.1  # the shift towards where a face looks, in widths of the crop,
LEAD_ROOM_S = 0.3  # and towards where the lead is going
MAX_ROOM = 0.16
BYSTANDER = 0.55  # a face smaller than this share of the lead's does not join the shot,
MEMBER = 0.44  # and one that is in it leaves at this share

Span = tuple[float, float]  # low and high


class Composition(NamedTuple):
    centre: Point
    comfort: tuple[Span, Span]  # while the centre is within these, across and down, there is no need to move


def companions(
    lead: Track, group: Iterable[Track], members: Collection[int], lens: Lens, room: Box
) -> list[Track]:
    """Those of the lead's kind that fit in with it, nearest first. Present `members` may fit more tightly."""
    if lens.alone or lead.kind in ("mover", "scenery"):
        return []
    height = lens.heights(room)[1]
    if lens.framing == "close":
        height = min(height, CLOSE_GROWTH * heights_for([lead], lens, room)[0])
    peers = [track for track in group if track.id != lead.id and track.kind == lead.kind]
    chosen: list[Track] = []
    for peer in sorted(peers, key=lambda track: abs(track.box.x - lead.box.x)):
        is_member = peer.id in members
        prominent = peer.box.height >= (MEMBER if is_member else BYSTANDER) * lead.box.height
        if prominent or lens.framing == "group" or lead.kind == "lock":
            extent = _extent([lead, *chosen, peer], room, 0.4 if is_member else 1.0)
            if extent.width <= height * lens.ratio and extent.height <= height:
                chosen.append(peer)
    return chosen[:1] if lens.framing == "close" else chosen


def heights_for(
    cast: Sequence[Track], lens: Lens, room: Box, others: Sequence[Track] = ()
) -> tuple[float, float]:
    """The crop's height that suits the cast, and the least that holds it. `others` are faces left out."""
    low, high = lens.heights(room)
    extent = _extent(cast, room)
    needed = min(max(extent.width / lens.ratio, extent.height), high)
    if low == high or (others and lens.framing == "group"):
        return high, needed
    suited = ideal_height(cast, lens, room)
    if lens.alone:  # close in until the neighbours are out, or both panes would show the same people
        lead = cast[0].box
        for other in others:
            clear = 2 * abs(other.box.x - lead.x) - other.box.width
            suited = min(suited, max(clear / lens.ratio, needed))
    return clamp(suited, low, high), needed


def ideal_height(cast: Sequence[Track], lens: Lens, room: Box) -> float:
    """The crop's height that the framing asks for, whatever the limits on zoom."""
    lead = cast[0]
    if lens.framing == "full" or lead.kind == "scenery":
        return math.inf
    extent = _extent(cast, room)
    tallest = max([track.box.height for track in cast])
    if lead.label == FACE:
        suited = tallest / FACE_SHARE[lens.framing]
    else:
        suited = max(tallest, lead.box.width / lens.ratio) / OBJECT_SHARE[lens.framing]
    shoulders = tallest if lead.label == FACE and len(cast) > 1 else 0
    return max(suited, (extent.width + shoulders) / lens.ratio / 0.9, extent.height / 0.7)


def compose(
    cast: Sequence[Track], velocity: Point, others: Sequence[Track], size: Point, room: Box
) -> Composition:
    """Where a crop of this size goes. `others` are faces that its sides should not slice."""
    lead = cast[0]
    width, height = size
    x, y, _, _ = extent = _extent(cast, room)
    slack_x = clamp((width - extent.width) / 2, 0.08 * width, 0.27 * width)
    slack_y = clamp((height - extent.height) / 2, 0.08 * height, 0.27 * height)
    shift = LEAD_ROOM_S * velocity[0] + (LOOK_ROOM * lead.facing * width if len(cast) == 1 else 0)
    max_shift = min(MAX_ROOM * width, 0.6 * slack_x)
    best_x = x + clamp(shift, -max_shift, max_shift)
    best_y = y + clamp(LEAD_ROOM_S * velocity[1], -slack_y / 3, slack_y / 3)
    if lead.label == FACE:
        best_y = sum(face.box.y for face in cast) / len(cast) + (0.5 - EYE_LINE) * height
        best_y = clamp(best_y, y - 0.7 * slack_y, y + 0.7 * slack_y)
    elif lead.kind == "object" and extent.height > height:  # of a person too tall to fit, show the head
        y = best_y = y - extent.height / 2 + height / 2
    across, down = travel(size, room)
    best_x, best_y = clamp(best_x, *across), clamp(best_y, *down)
    if others:  # try each position at which a side of the crop just clears one of them
        reach = within((x - 0.85 * slack_x, x + 0.85 * slack_x), across)
        edges = [edge for face in others for edge in _extent([face], room, 0.5).edges[::2]]
        tries = [best_x, *(clamp(edge + side * width / 2, *reach) for edge in edges for side in (-1, 1))]
        best_x = min(tries, key=lambda at: sliced(others, at, best_y, size) + 2 * abs(at - tries[0]) / width)
    comfort = within((x - slack_x, x + slack_x), across), within((y - slack_y, y + slack_y), down)
    return Composition((best_x, best_y), comfort)


def sliced(faces: Sequence[Track], x: float, y: float, size: Point) -> float:
    """How many of the faces the sides of a crop centred here cut through; a graze counts in part."""
    boxes = [face.box for face in faces if abs(face.box.y - y) < size[1] / 2]
    return sum(clamp(5 * (0.55 - abs(abs(box.x - x) - size[0] / 2) / box.width), 0, 1) for box in boxes)


def leeway(kind: TrackKind, extent: float, side: float, margin: float = 1.0) -> float:
    """How far the crop's centre may be from a track's along one axis, keeping this share of the margin."""
    spare = abs(side - extent) / 2
    if kind == "lock":  # its box may be off by a good part of its size
        return max(spare - margin * min(0.7 * spare, 0.23 * side), 0.02 * side)
    if kind == "mover":  # its size is only a rough guess
        return side * (0.5 - 0.15 * margin)
    return max(spare - margin * min(0.3 * spare, 0.05 * side), 0.08 * side)


def travel(size: Point, room: Box) -> tuple[Span, Span]:
    """Where the crop's centre can be, across and down."""
    left, top, right, bottom = room.edges
    return (left + size[0] / 2, right - size[0] / 2), (top + size[1] / 2, bottom - size[1] / 2)


def within(span: Span, limits: Span) -> Span:
    return clamp(span[0], *limits), clamp(span[1], *limits)


def _extent(cast: Sequence[Track], room: Box, margin: float = 1.0) -> Box:
    """The box about the whole cast, with this share of their margins, as far as it lies in the room."""
    left = top = math.inf
    right = bottom = -math.inf
    for track in cast:
        x, y, width, height = track.box
        beside, above, below = HEAD_MARGINS if track.label == FACE else OBJECT_MARGINS
        half = width * (0.5 + margin * beside)
        skull = -margin * SKULL * track.facing * width
        left = min(left, x - half, x - half + skull)
        right = max(right, x + half, x + half + skull)
        top = min(top, y - height * (0.5 + margin * above))
        bottom = max(bottom, y + height * (0.5 + margin * below))
    min_x, min_y, max_x, max_y = room.edges
    left, right = clamp(left, min_x, max_x), clamp(right, min_x, max_x)
    return Box.from_edges(left, clamp(top, min_y, max_y), right, clamp(bottom, min_y, max_y))
