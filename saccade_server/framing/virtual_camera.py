"""The virtual camera: decides when a shot is bad enough to move for, and pans, tilts and zooms the crop."""

import math
from collections.abc import Sequence

from saccade_server.framing import composition
from saccade_server.framing.composition import Span
from saccade_server.framing.lens import Lens, rounded_crop
from saccade_server.framing.path import TrackPath
from saccade_server.framing.spring import Spring
from saccade_server.geometry import XYWH, Box, Point, Rect
from saccade_server.numeric import clamp
from saccade_server.tracking.scene import Track

PAN_STIFFNESS_PER_S = 3.0  # a pan covers 94% of its way in 1.5 s
ZOOM_STIFFNESS_PER_S = 1.8
SWAY_PER_S = 0.12  # of the crop: a slower lead is not going anywhere
OFF_CENTRE = 0.15  # of the crop
OFF_SIZE = 0.2  # as a logarithm
MAX_SPEED_PER_S = 6.0  # of the crop, to catch up with a lock that is leaving it
# In crops a second squared. The less sure a track's position is, the less it is worth a jolt.
MAX_ACCELERATION = {"scenery": 0.0, "mover": 3.0, "object": 8.0, "face": 8.0, "lock": math.inf}
CREEP_PX = 0.2  # a frame, by which a crop at rest settles on whole pixels
MAX_INTERVAL_S = 1.0
# How long each fault of the shot must last before the camera moves to mend it.
PATIENCE_S = {"edge": 0.25, "tight": 0.2, "sliced": 1.0, "size": 1.2, "centre": 2.5}


class VirtualCamera:
    def __init__(self, lens: Lens) -> None:
        self.lens = lens  # assign another of the same shape to ease into its framing
        self.room = Box.from_xywh(0, 0, *lens.frame)
        self._axes = [Spring(side / 2, PAN_STIFFNESS_PER_S) for side in lens.frame]  # pan and tilt
        self._zoom = Spring(self._widest(), ZOOM_STIFFNESS_PER_S)  # the logarithm of the crop's height
        self._lasted_s: dict[tuple[str, int], float] = {}  # by fault and axis
        self._last_crop: XYWH | None = None  # None after a cut
        self.jumped = False  # whether the last crop began a new shot
        self.zoom_limited = False  # whether the limit on enlargement keeps the shot wider than it should be

    @property
    def size(self) -> Point:
        height = math.exp(self._zoom.position)
        return height * self.lens.ratio, height

    def confine(self, bounds: Rect) -> None:
        room = self.lens.room(bounds)
        if room != self.room:
            self.room = room
            self._last_crop = None
            self._keep_inside()

    def is_far(self, box: Box, share: float) -> bool:
        """Whether centring on the box would move the crop by more than this share of its size."""
        moves = zip(self._axes, box[:2], composition.travel(self.size, self.room), self.size, strict=True)
        return any(abs(clamp(at, *limits) - axis.position) > share * side for axis, at, limits, side in moves)

    def cut(
        self, path: TrackPath, cast: Sequence[Track], others: Sequence[Track], only_if_needed: bool
    ) -> None:
        height, _ = composition.heights_for(cast, self.lens, self.room, others)
        size = height * self.lens.ratio, height
        drift = _drift(path, size)
        centre = composition.compose(cast, drift, others, size, self.room).centre
        # A flash may pass for a cut in the source, and a small jump of the crop would then show.
        near = math.dist(centre, [axis.position for axis in self._axes]) < 0.08 * min(size)
        if only_if_needed and near and abs(math.log(height) - self._zoom.position) < OFF_SIZE:
            return
        self._zoom.jump(math.log(height))
        for index, axis in enumerate(self._axes):
            axis.jump(centre[index], drift[index])
            if path.course:  # a lead that darts about may be far from its smoothed position
                box = path.course[0][1]
                reach = composition.leeway(path.track.kind, box[2 + index], size[index])
                axis.keep_within(box[index] - reach, box[index] + reach)
        self._lasted_s = {}
        self._last_crop = None

    def recompose(self) -> None:
        """Move now, without waiting for a fault to last."""
        for axis in (*self._axes, self._zoom):
            axis.seeking = True

    def follow(self, dt: float, path: TrackPath, cast: Sequence[Track], others: Sequence[Track]) -> None:
        dt = min(dt, MAX_INTERVAL_S)
        self._zoom_for(dt, cast, others)
        size, kind = self.size, path.track.kind
        pan, tilt = self._axes
        drift = _drift(path, size)
        shot = composition.compose(cast, drift, others, size, self.room)
        mendable = 0.0  # how many sliced faces a move would make whole
        if others:
            mendable = composition.sliced(others, pan.position, tilt.position, size)
            mendable -= composition.sliced(others, *shot.centre, size)
        pan.seeking |= self._has_lasted("sliced", 0, mendable > 0.5, dt)
        for index, (axis, limits) in enumerate(
            zip(self._axes, composition.travel(size, self.room), strict=True)
        ):
            if limits[1] - limits[0] < 1 and self._zoom.still:
                axis.jump(axis.position)
                continue
            goal, side = shot.centre[index], size[index]
            low, high = shot.comfort[index]
            axis.seeking |= self._has_lasted("edge", index, not low - 1 <= axis.position <= high + 1, dt)
            axis.seeking |= self._has_lasted(
                "centre", index, abs(goal - axis.position) > OFF_CENTRE * side, dt
            )
            axis.seeking |= not self._zoom.still
            extent = path.track.box[2 + index]
            course = [(due_s, box[index]) for due_s, box in path.course]
            reach = composition.leeway(kind, extent, side)
            if axis.still and all(abs(at - axis.position) <= reach for _, at in course):
                continue
            constraints = [(due_s, _about(at, reach, limits)) for due_s, at in course]
            speed = drift[index] if limits[0] < goal < limits[1] else 0.0
            axis.step(dt, side, goal, speed, constraints, MAX_ACCELERATION[kind])
            if kind == "lock" and course[0][0] == 0:  # a last resort, for a dart that nothing foresaw
                span = _about(course[0][1], composition.leeway(kind, extent, side, margin=0.5), limits)
                step = MAX_SPEED_PER_S * side * dt
                axis.keep_within(*composition.within(span, (axis.position - step, axis.position + step)))
        self._keep_inside()

    def wait(self, dt: float, zoom_out: bool) -> None:
        """With nobody to show: come to rest, and perhaps widen to the largest crop."""
        dt = min(dt, MAX_INTERVAL_S)
        self.zoom_limited = False
        self._zoom.seeking = (
            zoom_out or self.lens.framing == "full"
        ) and self._zoom.position < self._widest()
        self._zoom_to(dt, self._widest())
        for axis, side in zip(self._axes, self.size, strict=True):
            axis.seeking = False
            axis.step(dt, side, axis.position)
        self._keep_inside()

    def crop(self) -> XYWH:
        """At rest the crop lies on even pixels, so that the picture is copied and not resampled."""
        self.jumped = self._last_crop is None
        edges = self.room.edges
        size = self.size
        even = self._zoom.still and min(size) >= 64 and not self.lens.fixed
        left, width = _start_and_side(self._axes[0], size[0], edges[::2], even)
        top, height = _start_and_side(self._axes[1], size[1], edges[1::2], even)
        crop = left, top, width, height
        if self._last_crop and self._zoom.still and math.dist(self._last_crop[2:], crop[2:]) < 4:
            at_rest = self._axes[0].still, self._axes[1].still, True, True
            left, top, width, height = (
                clamp(new, old - CREEP_PX, old + CREEP_PX) if rests and abs(new - old) < 3 else new
                for old, new, rests in zip(self._last_crop, crop, at_rest, strict=True)
            )
        self._last_crop = rounded_crop((left, top, width, height), self.room)
        return self._last_crop

    def _widest(self) -> float:
        return math.log(self.lens.heights(self.room)[1])

    def _zoom_for(self, dt: float, cast: Sequence[Track], others: Sequence[Track]) -> None:
        zoom = self._zoom
        low, high = self.lens.heights(self.room)
        suited, needed = composition.heights_for(cast, self.lens, self.room, others)
        goal = math.log(suited)
        ideal = composition.ideal_height(cast, self.lens, self.room)
        self.zoom_limited = suited == self.lens.sharp_height(self.room) > ideal * math.exp(OFF_SIZE)
        if low == high:
            zoom.seeking = abs(goal - zoom.position) > 1e-9
        else:
            zoom.seeking |= self._has_lasted("tight", 0, needed > 1.03 * self.size[1], dt)
            zoom.seeking |= self._has_lasted("size", 0, abs(goal - zoom.position) > OFF_SIZE, dt)
        self._zoom_to(dt, goal)

    def _zoom_to(self, dt: float, goal: float) -> None:
        widest = self._widest()
        # A move ends a little short of its goal, so aim past the widest in order to reach it.
        self._zoom.step(dt, 1.0, goal + 0.035 if goal > widest - 1e-9 else goal)
        if self._zoom.position >= widest and not (self._zoom.seeking and goal < widest - 1e-9):
            self._zoom.jump(widest)

    def _has_lasted(self, fault: str, index: int, present: bool, dt: float) -> bool:
        lasted_s = self._lasted_s[fault, index] = self._lasted_s.get((fault, index), 0) + dt if present else 0
        return lasted_s >= PATIENCE_S[fault]

    def _keep_inside(self) -> None:
        self._zoom.keep_within(-math.inf, self._widest())
        for axis, limits in zip(self._axes, composition.travel(self.size, self.room), strict=True):
            axis.keep_within(*limits)


def _start_and_side(axis: Spring, side: float, limits: Span, even: bool) -> tuple[float, float]:
    low, high = limits
    side = min(side, high - low)
    if even:
        side = min(2 * round(side / 2), (high - low) // 2 * 2)
    start = axis.position - side / 2
    return clamp(2 * round(start / 2) if axis.still else start, low, high - side), side


def _drift(path: TrackPath, size: Point) -> Point:
    """The lead's velocity, faded to zero as it slows to a sway."""
    vx, vy = (
        v * clamp(abs(v) / (SWAY_PER_S * side) - 1, 0, 1) for v, side in zip(path.velocity, size, strict=True)
    )
    return vx, vy


def _about(position: float, reach: float, limits: Span) -> Span:
    """Half a pixel loose, or a crop that has all but reached the picture's edge would never rest."""
    return clamp(position - reach, *limits) - 0.5, clamp(position + reach, *limits) + 0.5
