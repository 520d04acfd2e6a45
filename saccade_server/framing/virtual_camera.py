"""The tripod's head: decides when a shot is bad enough to move for, and makes the move."""

import math
from collections.abc import Sequence

from saccade_server.framing import composition
from saccade_server.framing.axis import Axis
from saccade_server.framing.lens import Lens
from saccade_server.framing.scene import Box, Figure, Kind, Span, clamp
from saccade_server.framing.track import Track

PAN_PER_S, ZOOM_PER_S = 3.0, 1.8  # stiffness: a pan covers 94% of its way in 1.5 s
SWAY_PER_S = 0.12  # of the crop: anything slower is not going anywhere
OFF_CENTRE, OFF_SIZE = 0.15, 0.2  # of the crop, and as a logarithm: faults that are mended if they last
FASTEST_PER_S = 6.0  # of the crop, to catch up with a lock that is leaving it
# In crops a second squared. The less sure a figure's place, the less it is worth a jolt.
HARDEST_PUSH = {Kind.SCENERY: 0.0, Kind.MOVER: 3.0, Kind.THING: 8.0, Kind.FACE: 8.0, Kind.LOCK: math.inf}
CREEP_PX = 0.2  # a frame, by which a crop at rest settles on whole pixels
LONGEST_INTERVAL_S = 1.0
# How long each fault is borne.
PATIENCE_S = {"edge": 0.25, "tight": 0.2, "sliced": 1.0, "size": 1.2, "centre": 2.5}


class VirtualCamera:
    def __init__(self, lens: Lens) -> None:
        self.lens = lens
        self.room: Box = (0, 0, *lens.frame)
        self._pan, self._tilt = (Axis(side / 2, PAN_PER_S) for side in lens.frame)
        self._zoom = Axis(math.log(lens.heights(self.room)[1]), ZOOM_PER_S)
        self._borne_s: dict[tuple[str, int], float] = {}
        self._shown: Box | None = None  # None after a cut

    @property
    def size(self) -> tuple[float, float]:
        height = math.exp(self._zoom.place)
        return height * self.lens.ratio, height

    def confine(self, bounds: Box) -> None:
        room = self.lens.room(bounds)
        if room != self.room:
            self.room, self._shown = room, None
            self._keep_inside()

    def is_far(self, figure: Figure, share: float) -> bool:
        """Whether centring on it would move the crop by more than this share of its size."""
        size = self.size
        moves = zip(
            (self._pan, self._tilt), figure[1:3], composition.travel(size, self.room), size, strict=True
        )
        return any(abs(clamp(at, *span) - axis.place) > share * side for axis, at, span, side in moves)

    def cut(
        self, track: Track, cast: Sequence[Figure], others: Sequence[Figure], only_if_needed: bool
    ) -> None:
        height = composition.height_for(cast, self.lens, self.room)
        size = height * self.lens.ratio, height
        drift = self._drift(track, size)
        shot = composition.compose(cast, drift, others, size, self.room)
        # A flash may pass for a cut in the source, and a small jump would show.
        near = math.dist(shot.centre, (self._pan.place, self._tilt.place)) < 0.08 * min(size)
        if only_if_needed and near and abs(math.log(height) - self._zoom.place) < OFF_SIZE:
            return
        self._pan.jump(shot.centre[0], drift[0])
        self._tilt.jump(shot.centre[1], drift[1])
        self._zoom.jump(math.log(height))
        if track.course:  # one who darts about may be far from their mean place
            first = track.course[0][1]
            for index, axis in enumerate((self._pan, self._tilt)):
                reach = composition.leeway(first.kind, first[3 + index], size[index])
                axis.keep_within(first[1 + index] - reach, first[1 + index] + reach)
        self._borne_s, self._shown = {}, None

    def recompose(self) -> None:
        """Move now, without waiting for a fault to last."""
        self._zoom.seeking = self._pan.seeking = self._tilt.seeking = True

    def follow(self, dt: float, track: Track, cast: Sequence[Figure], others: Sequence[Figure]) -> None:
        dt = min(dt, LONGEST_INTERVAL_S)
        self._zoom_for(dt, cast)
        size, axes = self.size, (self._pan, self._tilt)
        drift = self._drift(track, size)
        shot = composition.compose(cast, drift, others, size, self.room)
        slicing = composition.sliced(others, axes[0].place, axes[1].place, size)
        mendable = slicing - composition.sliced(others, *shot.centre, size) > 0.5
        axes[0].seeking |= self._has_lasted("sliced", 0, mendable, dt)
        for index, (axis, limits) in enumerate(zip(axes, composition.travel(size, self.room), strict=True)):
            if limits[1] - limits[0] < 1 and self._zoom.still:
                axis.jump(axis.place)
                continue
            goal, side, (low, high) = shot.centre[index], size[index], shot.comfort[index]
            axis.seeking |= self._has_lasted("edge", index, not low - 1 <= axis.place <= high + 1, dt)
            axis.seeking |= self._has_lasted("centre", index, abs(goal - axis.place) > OFF_CENTRE * side, dt)
            axis.seeking |= not self._zoom.still
            kind, extent = track.figure.kind, track.figure[3 + index]
            places = [(due_s, figure[1 + index]) for due_s, figure in track.course]
            reach = composition.leeway(kind, extent, side)
            if axis.still and all(abs(place - axis.place) <= reach for _, place in places):
                continue
            gates = [(due_s, _about(place, reach, limits)) for due_s, place in places]
            axis.step(
                dt,
                side,
                goal,
                drift[index] if limits[0] < goal < limits[1] else 0.0,
                gates,
                HARDEST_PUSH[kind],
            )
            if kind == Kind.LOCK and places[0][0] == 0:  # for what no push could foresee
                span = _about(places[0][1], composition.leeway(kind, extent, side, margin=0.5), limits)
                step = FASTEST_PER_S * side * dt
                axis.keep_within(*composition.within(span, (axis.place - step, axis.place + step)))
        self._keep_inside()

    def wait(self, dt: float, ease_out: bool) -> None:
        """With no one to show: come to rest, and in time take in as much as there is."""
        dt = min(dt, LONGEST_INTERVAL_S)
        widest = math.log(self.lens.heights(self.room)[1])
        self._zoom.seeking = (ease_out or self.lens.framing == "full") and self._zoom.place < widest
        self._zoom_to(dt, widest)
        for axis, side in zip((self._pan, self._tilt), self.size, strict=True):
            axis.seeking = False
            axis.step(dt, side, axis.place)
        self._keep_inside()

    def crop(self) -> Box:
        """At rest it lies on even pixels, so that the picture is copied and not resampled."""
        left, width = self._edges(0, self._pan)
        top, height = self._edges(1, self._tilt)
        crop = left, top, width, height
        if self._shown and self._zoom.still and math.dist(self._shown[2:], crop[2:]) < 4:
            rests = self._pan.still, self._tilt.still, True, True
            left, top, width, height = (
                clamp(new, old - CREEP_PX, old + CREEP_PX) if rest and abs(new - old) < 3 else new
                for old, new, rest in zip(self._shown, crop, rests, strict=True)
            )
        width, height = round(width, 2), round(height, 2)
        left, top = _rounded(left, width, self.room[0::2]), _rounded(top, height, self.room[1::2])
        self._shown = left, top, width, height
        return self._shown

    def _edges(self, index: int, axis: Axis) -> tuple[float, float]:
        start, length = self.room[index::2]
        side = min(self.size[index], length)
        if self._zoom.still and min(self.size) >= 64 and not self.lens.fixed:
            side = min(2 * round(side / 2), length // 2 * 2)
        edge = axis.place - side / 2
        return clamp(2 * round(edge / 2) if axis.still else edge, start, start + length - side), side

    def _zoom_for(self, dt: float, cast: Sequence[Figure]) -> None:
        zoom, (least, most) = self._zoom, self.lens.heights(self.room)
        goal = math.log(composition.height_for(cast, self.lens, self.room))
        if least == most:
            zoom.seeking = abs(goal - zoom.place) > 1e-9
        else:
            tight = min(most, composition.needs(cast, self.lens, self.room)) > 1.03 * self.size[1]
            zoom.seeking |= self._has_lasted("tight", 0, tight, dt)
            zoom.seeking |= self._has_lasted("size", 0, abs(goal - zoom.place) > OFF_SIZE, dt)
        self._zoom_to(dt, goal)

    def _zoom_to(self, dt: float, goal: float) -> None:
        widest = math.log(self.lens.heights(self.room)[1])
        # A move ends a little short of its goal, so aim past the widest in order to reach it.
        self._zoom.step(dt, 1.0, goal + 0.035 if goal > widest - 1e-9 else goal)
        if self._zoom.place >= widest and not (self._zoom.seeking and goal < widest - 1e-9):
            self._zoom.jump(widest)

    def _drift(self, track: Track, size: tuple[float, float]) -> tuple[float, float]:
        """Its velocity, fading to nothing as it slows to a sway."""
        vx, vy = (
            speed * clamp(abs(speed) / (SWAY_PER_S * side) - 1, 0, 1)
            for speed, side in zip(track.velocity, size, strict=True)
        )
        return vx, vy

    def _has_lasted(self, fault: str, index: int, present: bool, dt: float) -> bool:
        borne_s = self._borne_s[fault, index] = self._borne_s.get((fault, index), 0) + dt if present else 0
        return borne_s >= PATIENCE_S[fault]

    def _keep_inside(self) -> None:
        self._zoom.keep_within(-math.inf, math.log(self.lens.heights(self.room)[1]))
        for axis, limits in zip(
            (self._pan, self._tilt), composition.travel(self.size, self.room), strict=True
        ):
            axis.keep_within(*limits)


def _about(place: float, reach: float, limits: Span) -> Span:
    """Half a pixel loose, or a crop that has all but reached the picture's edge would never rest."""
    return clamp(place - reach, *limits) - 0.5, clamp(place + reach, *limits) + 0.5


def _rounded(edge: float, side: float, room: tuple[float, ...]) -> float:
    """To hundredths, and inside the room even by the arithmetic of whoever adds the two."""
    edge = round(clamp(edge, room[0], sum(room) - side), 2)
    return max(0.0, round(edge - 0.01, 2)) if edge + side > sum(room) else float(edge)
