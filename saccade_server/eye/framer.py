"""Gives glances their crop: at once with a `Framer`, or better but later with a `LookAhead`."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import takewhile

from saccade_server.eye.glance import Glance
from saccade_server.framing import LOOK_AHEAD_S, Lens, Operator, View, ViewBuilder
from saccade_server.geometry import XYWH
from saccade_server.selection.lookahead import LeadPlanner

MAX_HELD_PIXELS = 1 << 28  # two seconds of 1080p at 60 frames a second
MAX_HELD_FRAMES = 300


class Framer:
    """Frames each glance as its settings say, knowing only the past."""

    def __init__(self) -> None:
        self._next_frame = -1

    def crop(self, glance: Glance) -> XYWH:
        config = glance.config
        lens = Lens(
            (glance.width, glance.height), config.aspect_ratio or glance.width / glance.height, config.framing
        )
        resumed = glance.frame != self._next_frame or glance.new_size
        self._next_frame = glance.frame + 1
        if resumed:
            self._views = ViewBuilder()
        if resumed or lens.ratio != self._operator.camera.lens.ratio:
            self._operator: Operator = Operator(lens)
        self._operator.camera.lens = lens
        return self._operator.step(_view_of(glance, self._views))


class LookAhead:
    """Holds glances back for a bounded time, and lets each go with its `crop` set."""

    def __init__(self, lens_for: Callable[[int, int], Lens], still: bool = False) -> None:
        """`lens_for` takes a frame's width and height. A `still` picture gets one crop throughout."""
        self._lens_for = lens_for
        self._still = still
        self._glances: deque[Glance] = deque()
        self._views: deque[View] = deque()
        self._crop: XYWH | None = None

    def framed(self, glances: Iterable[Glance]) -> Iterator[Glance]:
        """The same glances. Their events must not have been read yet, as those hold the crop."""
        for glance in glances:
            if glance.new_size:
                while self._glances:
                    yield self._release()
                builder = ViewBuilder()
                self._operator = Operator(self._lens_for(glance.width, glance.height))
            self._glances.append(glance)
            self._views.append(_view_of(glance, builder))
            while self._glances and self._is_full():
                yield self._release()
        while self._glances:
            yield self._release()

    def _is_full(self) -> bool:
        oldest, newest = self._glances[0], self._glances[-1]
        if self._still:  # its frames are all one array
            return len(self._glances) > MAX_HELD_FRAMES
        limit = min(MAX_HELD_FRAMES, MAX_HELD_PIXELS // (newest.width * newest.height))
        return len(self._glances) > limit or newest.t - oldest.t >= LOOK_AHEAD_S

    def _release(self) -> Glance:
        glance = self._glances.popleft()
        view = self._views.popleft()
        if not (self._still and self._crop):
            if view.cut:
                self._planner = LeadPlanner(view.t)
            shot = view, *takewhile(lambda later: not later.cut, self._views)
            lead = self._planner.step([(each.t, each.focus) for each in shot])
            self._crop = self._operator.step(view, self._views, lead)
        glance.crop = self._crop
        return glance


def _view_of(glance: Glance, builder: ViewBuilder) -> View:
    return builder.step(glance.picture, glance.t, glance.camera.cut, glance.focus, (glance.x, glance.y))
