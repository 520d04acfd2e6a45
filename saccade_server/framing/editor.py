"""The editor: carries out each chosen shot, with an operator for each of its panes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from saccade_server.framing.layouts import places
from saccade_server.framing.lens import Lens
from saccade_server.framing.operator import Operator
from saccade_server.framing.view import View
from saccade_server.geometry import XYWH, Box
from saccade_server.selection.focus import MIN_SHOT_S, Layout, ShotChoice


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
        self._bounds = (0, 0, 0, 0)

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
        if self._choice.layout == "fit":
            crops = [Box.from_edges(*view.bounds).xywh]
            cut |= view.bounds != self._bounds
            self._bounds = view.bounds
        cut |= any(operator.camera.jumped for operator in self._operators)
        return Framing(view.t, self._lens.frame, self._choice.layout, tuple(crops), cut)

    def _begin(self, choice: ShotChoice, views: Sequence[View]) -> None:
        def first_x(lead: int) -> float:
            return next((view.tracks[lead].box.x for view in views if lead in view.tracks), 0.0)

        self._choice = choice
        self._changed_t = views[0].t
        self._leads = sorted(choice.leads, key=first_x)  # whoever is on the left gets the first pane
        self._operators = [Operator(self._lens)] if choice.layout == "fill" else []
        for place in places("split", self._size) if choice.layout == "split" else ():
            shape = max(place.width, 1) / max(place.height, 1) / (self._size[0] / self._size[1])
            lens = replace(self._lens, ratio=self._lens.ratio * shape, shown_height=place.height)
            self._operators.append(Operator(replace(lens, framing="close"), alone=True))
