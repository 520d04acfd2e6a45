"""Gives glances their crop: at once with a `Framer`, or better but later with a `LookAhead`."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TypeVar

from saccade_server.eye.glance import Glance
from saccade_server.framing import LOOK_AHEAD_S, Lens, Operator, View, ViewBuilder
from saccade_server.framing.editor import Editor, Framing
from saccade_server.framing.layouts import LayoutRule
from saccade_server.framing.options import shot_options
from saccade_server.geometry import XYWH
from saccade_server.selection.shots import ShotChooser

MAX_HELD_PIXELS = 1 << 28  # two seconds of 1080p at 60 frames a second
MAX_HELD_FRAMES = 300

Item = TypeVar("Item")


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
    """Frames a recording: `watch` each glance in turn, and pass the views to `framed`.

    Shots are chosen over all that has been watched by the time a view is framed. So watch a whole file
    first, or chain the two for a look-ahead of `LOOK_AHEAD_S`.
    """

    def __init__(
        self,
        lens_for: Callable[[int, int], Lens],
        size_for: Callable[[int, int], tuple[int, int]],
        rule: LayoutRule = "fill",
        still: bool = False,
    ) -> None:
        """Both functions take a frame's width and height. A `still` picture gets one framing throughout."""
        self._lens_for = lens_for
        self._size_for = size_for
        self._rule = rule
        self._chooser = ShotChooser(math.inf) if still else ShotChooser()
        self._still = still
        self._last: Framing | None = None
        self._frame_size = (0, 0)
        self._frames = self._limited_frames = 0

    @property
    def zoom_limited_share(self) -> float:
        """Of the frames so far, those that the limit on enlargement made wider than their framing asks."""
        return self._limited_frames / max(self._frames, 1)

    def watch(self, glance: Glance) -> View:
        if glance.new_size:
            self._views = ViewBuilder(finds_content=self._rule in ("auto", "fit"))
            self._lens = self._lens_for(glance.width, glance.height)
        view = _view_of(glance, self._views)
        self._chooser.see(view.t, view.cut, glance.focus, partial(shot_options, view, self._lens, self._rule))
        return view

    def end(self) -> None:
        """There is nothing more to watch."""
        self._chooser.finish()

    def framed(self, watched: Iterable[tuple[View, Item]], pictures: bool) -> Iterator[tuple[Framing, Item]]:
        """Each item is held back with its view, and for less long if it holds large `pictures`."""
        views: deque[View] = deque()
        items: deque[Item] = deque()
        for view, item in watched:
            views.append(view)
            items.append(item)
            while self._is_full(views, pictures):
                yield self._frame(views.popleft(), views), items.popleft()
        self.end()
        while views:
            yield self._frame(views.popleft(), views), items.popleft()

    def _is_full(self, views: deque[View], pictures: bool) -> bool:
        oldest, newest = views[0], views[-1]
        if self._still:  # its frames are all one array
            return len(views) > MAX_HELD_FRAMES
        most = MAX_HELD_PIXELS // math.prod(newest.size) if pictures else MAX_HELD_FRAMES
        return len(views) > min(most, MAX_HELD_FRAMES) or newest.t - oldest.t >= LOOK_AHEAD_S

    def _frame(self, view: View, later: deque[View]) -> Framing:
        if self._still and self._last:
            return self._last._replace(t=view.t, cut=False)
        if view.size != self._frame_size:
            self._frame_size = view.size
            self._editor = Editor(self._lens_for(*view.size), self._size_for(*view.size))
        self._last = self._editor.step(view, later, self._chooser.choice_at(view.t))
        self._frames += 1
        self._limited_frames += self._editor.zoom_limited
        return self._last


def _view_of(glance: Glance, builder: ViewBuilder) -> View:
    return builder.step(glance.picture, glance.t, glance.camera.cut, glance.focus, (glance.x, glance.y))
