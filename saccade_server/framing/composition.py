"""How a person would frame these figures: who is in, how large, and where in the picture."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from saccade_server.framing.lens import Lens
from saccade_server.framing.scene import Box, Figure, Key, Kind, Span, clamp

# The share of the crop's height that a face fills, and of its height or width that anything else does.
FACE_SHARE = {"close": 0.36, "medium": 0.22, "group": 0.22}
THING_SHARE = {"close": 0.6, "medium": 0.4, "group": 0.4}
CLOSE_GROWTH = 1.6  # how much a close shot widens for a second person
EYE_LINE = 0.38  # a face's middle, from the top: its eyes are then a third of the way down
HAIR, CHIN, EARS = 0.4, 0.2, 0.3  # a head beyond its face's box, in that box's sides
SKULL = 0.6  # and behind a face in profile
MARGIN = 0.15  # about anything else
LOOK_ROOM, LEAD_ROOM_S, MOST_ROOM = 0.1, 0.3, 0.16  # shifts towards where one faces and goes, in crop widths
PROMINENCE = 0.55  # a face smaller than this, beside the lead's, is a bystander's


class Composition(NamedTuple):
    centre: tuple[float, float]
    comfort: tuple[Span, Span]  # with the centre in these, across and down, there is no need to move


def companions(
    lead: Key, figures: Mapping[Key, Figure], cast: Collection[Key], lens: Lens, room: Box
) -> list[Key]:
    """Those of the lead's kind that fit in with it, nearest first. The `cast` may keep a tighter fit."""
    first = figures[lead]
    if first.kind < Kind.THING:
        return []
    most = lens.heights(room)[1]
    if lens.framing == "close":
        most = min(most, CLOSE_GROWTH * height_for([first], lens, room))
    peers = [key for key in figures if key != lead and key[0] == lead[0]]
    chosen: list[Key] = []
    for key in sorted(peers, key=lambda key: abs(figures[key].x - first.x)):
        ease = 0.4 if key in cast else 1.0
        prominent = figures[key].height >= PROMINENCE * first.height * (0.8 if key in cast else 1)
        if prominent or lens.framing == "group" or first.kind == Kind.LOCK:
            (left, right), (top, bottom) = _extent([first, *(figures[k] for k in (*chosen, key))], room, ease)
            if right - left <= most * lens.ratio and bottom - top <= most:
                chosen.append(key)
    return chosen[:1] if lens.framing == "close" else chosen


def height_for(cast: Sequence[Figure], lens: Lens, room: Box) -> float:
    """The crop's height that suits the cast."""
    least, most = lens.heights(room)
    if least == most or cast[0].kind == Kind.SCENERY:
        return most
    (left, right), (top, bottom) = _extent(cast, room)
    largest = max(figure.height for figure in cast)
    if cast[0].is_face:
        suited = largest / FACE_SHARE[lens.framing]
    else:
        suited = max(largest, cast[0].width / lens.ratio) / THING_SHARE[lens.framing]
    shoulders = largest if cast[0].is_face and len(cast) > 1 else 0
    return clamp(
        max(suited, (right - left + shoulders) / lens.ratio / 0.9, (bottom - top) / 0.7), least, most
    )


def needs(cast: Sequence[Figure], lens: Lens, room: Box) -> float:
    """The least height that holds the cast at all."""
    (left, right), (top, bottom) = _extent(cast, room)
    return max((right - left) / lens.ratio, bottom - top)


def compose(
    cast: Sequence[Figure],
    velocity: tuple[float, float],
    others: Sequence[Figure],
    size: tuple[float, float],
    room: Box,
) -> Composition:
    """Where a crop this size goes. `cast` starts with the lead, and `others` are faces to keep whole."""
    lead, (width, height) = cast[0], size
    (left, right), (top, bottom) = _extent(cast, room)
    x, y = (left + right) / 2, (top + bottom) / 2
    slack_x, slack_y = _slack(width, right - left), _slack(height, bottom - top)
    shift = LEAD_ROOM_S * velocity[0] + (LOOK_ROOM * lead.facing * width if len(cast) == 1 else 0)
    best_x = x + clamp(shift, -min(MOST_ROOM * width, 0.6 * slack_x), min(MOST_ROOM * width, 0.6 * slack_x))
    best_y = y + clamp(LEAD_ROOM_S * velocity[1], -slack_y / 3, slack_y / 3)
    if lead.is_face:
        best_y = sum(face.y for face in cast) / len(cast) + (0.5 - EYE_LINE) * height
        best_y = clamp(best_y, y - 0.7 * slack_y, y + 0.7 * slack_y)
    elif lead.kind == Kind.THING and bottom - top > height:  # of a person too tall to fit, the head
        y = best_y = top + height / 2
    across, down = travel(size, room)
    best_x, best_y = clamp(best_x, *across), clamp(best_y, *down)
    if others:
        reach = within((x - 0.85 * slack_x, x + 0.85 * slack_x), across)
        edges = [edge for face in others for edge in _extent([face], room, 0.5)[0]]
        places = [best_x, *(clamp(edge + side * width / 2, *reach) for edge in edges for side in (-1, 1))]
        ideal = best_x
        best_x = min(places, key=lambda at: sliced(others, at, best_y, size) + 2 * abs(at - ideal) / width)
    comfort = within((x - slack_x, x + slack_x), across), within((y - slack_y, y + slack_y), down)
    return Composition((best_x, best_y), comfort)


def sliced(faces: Sequence[Figure], x: float, y: float, size: tuple[float, float]) -> float:
    """How many of the faces the side of a crop centred here cuts through; a graze counts in part."""
    count = 0.0
    for face in faces:
        if abs(face.y - y) < size[1] / 2:
            depth = 0.55 - abs(abs(face.x - x) - size[0] / 2) / face.width
            count += clamp(5 * depth, 0, 1)
    return count


def leeway(kind: Kind, extent: float, side: float, margin: float = 1.0) -> float:
    """How far a crop's centre may be from a figure's along one side, keeping a share of the usual margin."""
    spare = abs(side - extent) / 2
    if kind == Kind.LOCK:  # its box may be off by a good part of itself
        return max(spare - margin * min(0.7 * spare, 0.23 * side), 0.02 * side)
    if kind == Kind.MOVER:  # its outline is a rough one
        return side * (0.5 - 0.15 * margin)
    return max(spare - margin * min(0.3 * spare, 0.05 * side), 0.08 * side)


def travel(size: tuple[float, float], room: Box) -> tuple[Span, Span]:
    """Where the crop's centre can be, across and down."""
    left, top, width, height = room
    return (left + size[0] / 2, left + width - size[0] / 2), (top + size[1] / 2, top + height - size[1] / 2)


def within(span: Span, limits: Span) -> Span:
    return clamp(span[0], *limits), clamp(span[1], *limits)


def _slack(side: float, extent: float) -> float:
    return clamp((side - extent) / 2, 0.08 * side, 0.27 * side)


def _extent(cast: Sequence[Figure], room: Box, ease: float = 1.0) -> tuple[Span, Span]:
    """The box about them all, with a share of the space that each should have, as far as the picture goes."""
    boxes = []
    for figure in cast:
        beside, above, below = (EARS, HAIR, CHIN) if figure.is_face else (MARGIN, MARGIN, MARGIN)
        half = figure.width * (0.5 + ease * beside)
        top, bottom = (
            figure.y + figure.height * reach for reach in (-0.5 - ease * above, 0.5 + ease * below)
        )
        back = -ease * SKULL * figure.facing * figure.width
        boxes.append((figure.x - half + min(back, 0), figure.x + half + max(back, 0), top, bottom))
    lefts, rights, tops, bottoms = zip(*boxes, strict=True)
    across, down = (room[0], room[0] + room[2]), (room[1], room[1] + room[3])
    return within((min(lefts), max(rights)), across), within((min(tops), max(bottoms)), down)
