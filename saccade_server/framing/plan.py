"""The plan: a video's shots, each with its layout and the keys of its crops. It is a stored format.

Times are seconds from the start of the video, and crops are left, top, width and height in its pixels.
"""

from array import array
from bisect import bisect_right
from typing import Annotated, Final

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from saccade_server.config import normalised_aspect
from saccade_server.errors import InputError
from saccade_server.files.frame import MAX_VIDEO_PIXELS
from saccade_server.framing.editor import Framing
from saccade_server.framing.keys import Spline, fit_keys
from saccade_server.framing.layouts import PANES, has_shape
from saccade_server.framing.lens import rounded_crop
from saccade_server.geometry import XYWH, Box
from saccade_server.selection.focus import Layout
from saccade_server.sources.clocks import DEFAULT_FPS

VERSION: Final = 1
TIME_DIGITS = 3
SEAM_S = 0.0015  # a gap or overlap this small is a rounding error
END_S = 0.1  # by which a frame may come after the last shot's end, which a person will round
EDGE_PX = 0.51  # by which a crop may pass the frame's edge, for the same reason

Number = Annotated[float, Field(strict=True, ge=-1e9, le=1e9)]
Side = Annotated[int, Field(gt=0, le=MAX_VIDEO_PIXELS)]
AnyCase = BeforeValidator(lambda name: name.strip().lower() if isinstance(name, str) else name)


class _PlanPart(BaseModel):
    """Unknown fields are ignored, so a person may add notes."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class Key(_PlanPart):
    t: Number
    crop: tuple[Number, Number, Number, Number]


class PaneKeys(_PlanPart):
    keys: Annotated[list[Key], Field(min_length=1)]


class Shot(_PlanPart):
    start_s: Number
    end_s: Number
    layout: Annotated[Layout, AnyCase] = "fill"
    frame_size: tuple[Side, Side] | None = None  # where the video changes its size
    panes: list[PaneKeys] = []


class Plan(_PlanPart):
    version: int = VERSION
    aspect: Annotated[str, AfterValidator(normalised_aspect)] | None = None
    size: tuple[Side, Side] | None = None  # of the output, if it is not the largest crop's
    frame_size: tuple[Side, Side] | None = None  # these two are of the video that the plan was made for
    duration_s: Number | None = None
    shots: Annotated[list[Shot], Field(min_length=1)]

    def shot_name(self, index: int) -> str:
        shot = self.shots[index]
        return f"shot {index + 1} ({shot.start_s:.10g} to {shot.end_s:.10g} s)"

    def check(self) -> None:
        """Raises an InputError that names the first shot that cannot be rendered."""
        reached_s = 0.0
        for index, shot in enumerate(self.shots):
            size = shot.frame_size or self.frame_size
            if (
                fault := _time_fault(shot, reached_s)
                or _pane_fault(shot)
                or (size and _crop_fault(shot, size))
            ):
                raise InputError(f"{self.shot_name(index)} {fault}")
            reached_s = shot.end_s
        if self.duration_s and reached_s + END_S < self.duration_s:
            last = self.shot_name(len(self.shots) - 1)
            raise InputError(
                f"{last} leaves a gap after it; end it at {self.duration_s:.10g}, as the video does"
            )


def _time_fault(shot: Shot, reached_s: float) -> str | None:
    if shot.start_s > reached_s + SEAM_S:
        return f"leaves a gap before it; start it at {reached_s:.10g}"
    if shot.start_s < reached_s - SEAM_S:
        overlapped = "the shot before" if reached_s else "the start of the video"
        return f"overlaps {overlapped}; start it at {reached_s:.10g}"
    return "does not end after it starts" if shot.end_s <= shot.start_s else None


def _pane_fault(shot: Shot) -> str | None:
    needed = PANES[shot.layout]
    if len(shot.panes) != needed and shot.layout != "fit":
        return f"has {len(shot.panes)} panes, and the layout {shot.layout} takes {needed}"
    for pane in shot.panes:
        last_t = -np.inf
        for key in pane.keys:
            if key.t <= last_t:
                return f"has its key at {key.t:.10g} s after that at {last_t:.10g} s; put them in order"
            if min(key.crop[2:]) < 0.01:
                return f"has a crop with no area at {key.t:.10g} s; give left, top, width and height"
            last_t = key.t
    return None


def _crop_fault(shot: Shot, size: tuple[int, int]) -> str | None:
    frame = Box(size[0] / 2, size[1] / 2, size[0] + 2 * EDGE_PX, size[1] + 2 * EDGE_PX)
    for key in (key for pane in shot.panes for key in pane.keys):
        if not frame.holds(Box.from_xywh(*key.crop)):
            crop = ", ".join(f"{number:g}" for number in key.crop)
            return (
                f"has the crop [{crop}] at {key.t:.10g} s, which goes outside the {size[0]}x{size[1]} frame"
            )
    return None


class ShotRecorder:
    """Turns each frame's framing into shots. Only the frames of the shot in hand are kept."""

    def __init__(self) -> None:
        self._shots: list[Shot] = []
        self._first: Framing | None = None  # of the shot in hand,
        self._rows = array("d")  # and each of its frames' time and crops
        self._last_t = -1.0

    def add(self, framing: Framing) -> None:
        t = round(framing.t, TIME_DIGITS)
        if framing.cut or self._first is None:
            self._close(t)
            self._first = framing
        elif t == self._last_t:  # over a thousand frames a second
            return
        self._last_t = t
        self._rows.extend([t, *(number for crop in framing.crops for number in crop)])

    def finish(self, fps: float | None) -> list[Shot]:
        """`fps` says how long the last frame lasts."""
        self._close(round(self._last_t + max(1 / (fps or DEFAULT_FPS), 0.001), TIME_DIGITS))
        return self._shots

    def _close(self, end_s: float) -> None:
        first, numbers = self._first, self._rows
        self._rows = array("d")
        if first is None or numbers[0] == end_s:
            return
        rows = np.frombuffer(numbers).reshape(-1, 1 + 4 * len(first.crops))
        times = rows[:, 0]
        panes = [
            PaneKeys(keys=[Key(t=float(times[i]), crop=crops[i].tolist()) for i in fit_keys(times, crops)])
            for crops in np.hsplit(rows[:, 1:], len(first.crops))
        ]
        self._shots.append(
            Shot(start_s=times[0], end_s=end_s, layout=first.layout, frame_size=first.frame_size, panes=panes)
        )


class PlanPlayer:
    """Gives each frame its framing from a checked plan. `ratio` is the output's, in the frame's pixels."""

    def __init__(self, plan: Plan, ratio: float) -> None:
        self._plan = plan
        self._ratio = ratio
        self._current: tuple[int, tuple[int, int]] | None = None  # the shot's index, and the frame's size
        self._splines: list[Spline] = []

    @property
    def unreached(self) -> str | None:
        """The name of the first shot after those that were played."""
        index = self._current[0] + 1 if self._current else 0
        return self._plan.shot_name(index) if index < len(self._plan.shots) else None

    def at(self, t: float, frame_size: tuple[int, int]) -> Framing:
        shots = self._plan.shots
        rounded_t = round(t, TIME_DIGITS)
        index = max(bisect_right(shots, rounded_t, key=lambda shot: shot.start_s) - 1, 0)
        shot = shots[index]
        if rounded_t > shot.end_s + END_S:
            advice = f"end it later, or add --duration {shot.end_s:.10g}"
            raise InputError(f"{self._plan.shot_name(index)} is the last, and the video goes on; {advice}")
        cut = self._current != (index, frame_size)
        if cut:
            self._current = index, frame_size
            self._begin(index, frame_size)
        room = Box.from_xywh(0, 0, *frame_size)
        crops: list[XYWH] = [
            rounded_crop(spline.at(np.array([rounded_t]))[0].tolist(), room) for spline in self._splines
        ]
        return Framing(t, frame_size, shot.layout, tuple(crops), cut)

    def _begin(self, index: int, size: tuple[int, int]) -> None:
        shot = self._plan.shots[index]
        planned = shot.frame_size or self._plan.frame_size or size
        fault = _crop_fault(shot, size)
        if planned != size:
            fault = f"is for a video of {planned[0]}x{planned[1]}, and this one is {size[0]}x{size[1]}"
        if fault:
            raise InputError(f"{self._plan.shot_name(index)} {fault}")
        panes = [pane.keys for pane in shot.panes]
        # A shot that was changed to `fit` may still have its old panes, which would leave nothing to fit.
        if shot.layout == "fit" and (len(panes) != 1 or has_shape(panes[0][0].crop, self._ratio)):
            panes = [[Key(t=0, crop=(0, 0, *size))]]
        self._splines = [
            Spline(np.array([key.t for key in keys]), np.array([key.crop for key in keys], float))
            for keys in panes
        ]
