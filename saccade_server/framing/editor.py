"""The editor: carries out each chosen shot, with an operator for each of its panes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

from saccade_server.framing.layouts import has_shape, places
from saccade_server.framing.lens import Lens
from saccade_server.framing.operator import Operator
from saccade_server.framing.view import View, bounds_of_shot
from saccade_server.geometry import XYWH, Box
from saccade_server.selection.focus import MIN_SHOT_S, Layout, ShotChoice

SPILL_PX = 8  # content is found in a shrunken picture, so its edges may be out by this much


class Framing(NamedTuple):
    """How one frame is shown."""

    t: float
    frame_size: tuple[int, int]
    layout: Layout
    crops: tuple[XYWH, ...]  # one for each pane
    cut: bool  # a new shot starts here


class Editor:
    """For frames of one size. `size` is the output's."""

    def __init__(self, lens: Lens, size: tuple[int, int]) -> None:
        self._lens = lens
        self._size = size
        self._choice = ShotChoice("fit", ())
        self._changed_t = -math.inf  # when the layout last changed, or who is in its two panes
        self._operators: list[Operator] = []
        self._leads: Sequence[int] = ()  # by pane
        self._fitted: Box | None = None  # what a `fit` shot shows

    @property
    def zoom_limited(self) -> bool:
        """Whether the limit on enlargement makes this shot clearly wider than its framing asks."""
        return self._choice.layout == "fill" and self._operators[0].camera.zoom_limited

    def step(self, view: View, later: Sequence[View], choice: ShotChoice) -> Framing:
        """`later` are the next views, as far as they are known."""
        old = self._choice
        cut = view.cut
        if choice.layout == old.layout == "fill":
            self._choice = choice
            self._leads = choice.leads
        # With a bounded look-ahead the choice may waver, and the layout must not.
        elif cut or (choice != old and view.t - self._changed_t >= MIN_SHOT_S - 0.01):
            self._begin(choice, [view, *later])
            cut = True
        crops = [
            operator.step(view, later, lead)
            for operator, lead in zip(self._operators, self._leads, strict=True)
        ]
        cut |= any(operator.camera.jumped for operator in self._operators)
        layout = self._choice.layout
        if layout == "fit":
            before = self._fitted
            self._fitted = _to_fit(view, later, before)
            cut |= self._fitted != before
            crops = [self._fitted.xywh]
            if self._fitted[2:] != view.size and has_shape(crops[0], self._lens.ratio):
                layout = "fill"  # as an upright video between black bars fills an upright output
        return Framing(view.t, self._lens.frame, layout, tuple(crops), cut)

    def _begin(self, choice: ShotChoice, views: Sequence[View]) -> None:
        def first_x(lead: int) -> float:
            return next((view.tracks[lead].box.x for view in views if lead in view.tracks), 0.0)

        self._choice = choice
        self._changed_t = views[0].t
        self._fitted = None
        self._leads = sorted(choice.leads, key=first_x)  # whoever is on the left gets the first pane
        self._operators = [Operator(self._lens)] if choice.layout == "fill" else []
        for place in places("split", self._size) if choice.layout == "split" else ():
            shape = max(place.width, 1) / max(place.height, 1) / (self._size[0] / self._size[1])
            lens = replace(self._lens, ratio=self._lens.ratio * shape, shown_height=place.height)
            self._operators.append(Operator(replace(lens, framing="close", alone=True)))


def _to_fit(view: View, later: Sequence[View], before: Box | None) -> Box:
    """The picture without its black bars, unless they hold text. In one shot it only grows, to keep still."""
    ahead = list(takewhile(lambda each: not each.cut, later))
    picture = Box.from_edges(*bounds_of_shot(view, ahead))
    left, top, right, bottom = Box.enclosing([picture, before or picture]).edges
    for content in (each.content.edges for each in (view, *ahead) if each.content):
        if content[0] < left - SPILL_PX or content[2] > right + SPILL_PX:
            left, right = 0, view.size[0]
        if content[1] < top - SPILL_PX or content[3] > bottom + SPILL_PX:
            top, bottom = 0, view.size[1]
    return Box.from_edges(left, top, right, bottom)
