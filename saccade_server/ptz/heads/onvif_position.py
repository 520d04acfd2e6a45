"""An ONVIF camera's absolute position: GetStatus and AbsoluteMove, where both prove to be real."""

import math
from collections.abc import Callable
from typing import Any

from saccade_server.ptz.head import Position, RefusalError, Speeds
from saccade_server.ptz.heads.capabilities import Capability, Feedback
from saccade_server.ptz.heads.loose_xml import Element

QUERY_TIMEOUT_S = 1.5  # for the requests that a camera may ignore
AXES = {"PanTilt": "xy", "Zoom": "x"}  # the coordinates of each of ONVIF's vectors
PtzCall = Callable[..., Element]  # sends an operation of the PTZ service, for the profile in use


class AbsolutePosition:
    """A position is `{"absolute": PTZVector}`, with the vector as AbsoluteMove takes it."""

    def __init__(self, call: PtzCall) -> None:
        self._call = call
        self._spaces: dict[str, list[Element]] = {}
        self._status = Capability()
        self._move = Capability()
        self._pan_tilt = Feedback()
        self._zoom = Feedback()

    def set_options(self, options: Element) -> None:
        self._spaces = {axis: options.findall(f".//{{*}}Absolute{axis}PositionSpace") for axis in AXES}

    def note_move(self, speeds: Speeds) -> None:
        if speeds.pan or speeds.tilt:
            self._pan_tilt.note_move()
        if speeds.zoom:
            self._zoom.note_move(may_return=speeds.zoom < 0)

    def note_jump(self) -> None:
        self._pan_tilt.note_jump()
        self._zoom.note_jump()

    def take_first_reading(self) -> None:
        """Lets the next `save` tell whether the reported position changes."""
        if not self._pan_tilt.is_live:
            self._read()

    def save(self) -> Position | None:
        vector = self._read()
        if not vector or not self._pan_tilt.is_live or self._zoom.is_live is False:
            return None
        if not self._move.worked:
            # A move to where it is already shows whether the camera takes the space that it lists.
            # The zoom is left out while it may be a constant, which would move the lens.
            trial = vector if self._zoom.is_live else {"PanTilt": vector["PanTilt"]}
            self._move.attempt(lambda: self._call("AbsoluteMove", Position=trial, timeout_s=QUERY_TIMEOUT_S))
        return {"absolute": vector} if self._move.worked else None

    def go_to(self, vector: Any) -> bool:
        """False if this is no vector, as when a stored position has been edited."""
        try:
            vector = {axis: _checked(vector[axis], AXES[axis]) for axis in ("PanTilt", *vector)}
        except (KeyError, TypeError, ValueError, OverflowError):
            return False
        try:
            self._call("AbsoluteMove", Position=vector)
        except RefusalError:
            if "Zoom" not in vector:
                raise
            self._call("AbsoluteMove", Position={"PanTilt": vector["PanTilt"]})
        return True

    def _read(self) -> dict[str, Any] | None:
        if not self._spaces.get("PanTilt") or self._move.is_missing:
            return None
        status = self._status.attempt(lambda: self._call("GetStatus", timeout_s=QUERY_TIMEOUT_S))
        if status is None:
            return None
        vector = {}
        for axis, feedback in (("PanTilt", self._pan_tilt), ("Zoom", self._zoom)):
            reported = status.find(f".//{{*}}Position/{{*}}{axis}")
            if reported is not None and (point := _in_space(reported, AXES[axis], self._spaces[axis])):
                vector[axis] = point
                feedback.note_reading(point)
            elif self._spaces[axis]:
                return None
        return vector


def _checked(point: Any, coordinates: str) -> dict[str, Any]:
    checked: dict[str, Any] = {name: float(point[name]) for name in coordinates}
    if not all(map(math.isfinite, checked.values())):
        raise ValueError(point)
    return {**checked, "space": str(point["space"])} if "space" in point else checked


def _in_space(reported: Element, coordinates: str, offered: list[Element]) -> dict[str, Any] | None:
    """The reported point, if it lies in a space that the camera can move in."""
    try:
        point = _checked(reported.attrib, coordinates)
    except (KeyError, ValueError):
        return None
    # The space is named only if there is a choice, as some cameras refuse any name.
    uri = point.pop("space", "").strip()
    if uri and len(offered) > 1:
        offered = [space for space in offered if space.findtext("{*}URI", "").strip() == uri]
        point["space"] = uri
    fits = (all(_in_range(point[name], space, name) for name in coordinates) for space in offered)
    return point if any(fits) else None


def _in_range(value: float, space: Element, coordinate: str) -> bool:
    texts = (space.findtext(f"{{*}}{coordinate.upper()}Range/{{*}}{end}", "") for end in ("Min", "Max"))
    try:
        low, high = sorted(map(float, texts))
    except ValueError:
        return True
    return low <= value <= high
