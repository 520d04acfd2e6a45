"""A pan-tilt head driven by ONVIF, with workarounds for cameras' quirks.

Following needs only ContinuousMove and Stop. Positions and presets are used where the camera has them.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from typing import Any, NamedTuple

from zeep.xsd import Duration

from saccade_server.ptz.head import STOP, Position, PresetHead, RefusalError, Speeds
from saccade_server.ptz.heads.address import HeadAddress
from saccade_server.ptz.heads.capabilities import Capability
from saccade_server.ptz.heads.loose_xml import Element
from saccade_server.ptz.heads.onvif_device import choose_profile, find_services, ping, sync_clock
from saccade_server.ptz.heads.onvif_position import QUERY_TIMEOUT_S, AbsolutePosition
from saccade_server.ptz.heads.onvif_presets import CameraPresets
from saccade_server.ptz.heads.soap import SoapClient

MOVE_TIMEOUT = timedelta(seconds=2)  # the camera stops by itself if a move is not repeated within this
LONGER_TIMEOUTS = (timedelta(seconds=5), timedelta(seconds=10))  # tried if it does not state its range


class VelocitySpace(NamedTuple):
    """A camera's units of speed: `x` and `y` are its top speeds, which are 1 in ONVIF's generic space."""

    uri: str | None = None
    x: float = 1.0
    y: float = 1.0


class OnvifHead(PresetHead):
    def __init__(self, address: HeadAddress) -> None:
        self.address = str(address)
        self._address = address
        self._pan_tilt = self._zoom = VelocitySpace()
        self._has_zoomed = False
        self._last = STOP
        self._is_going = False  # every axis may be moving, from a `go_to` until the next move or stop
        self._absolute = AbsolutePosition(self._call)
        self._presets = CameraPresets(self._call)
        self._nodes = Capability()

    def open(self) -> None:
        self._soap = SoapClient(self._address)
        self._timeouts: list[timedelta | None] = [MOVE_TIMEOUT, *LONGER_TIMEOUTS, None]  # to try, in order
        self._takes_zoom = self._takes_stop = True
        sync_clock(self._soap)
        find_services(self._soap)
        self._profile = choose_profile(self._soap)
        if configuration := self._profile.configuration:
            with suppress(RefusalError):
                options = self._soap.call("ptz", "GetConfigurationOptions", ConfigurationToken=configuration)
                self._pan_tilt = _choose_space(options.findall(".//{*}ContinuousPanTiltVelocitySpace"))
                self._zoom = _choose_space(options.findall(".//{*}ContinuousZoomVelocitySpace"))
                self._absolute.set_options(options)
                if timeout := _choose_timeout(options):
                    self._timeouts = [timeout, None]
        self._accepted_timeout = self._timeouts[0]  # by the last move

    def move(self, speeds: Speeds) -> None:
        # An axis that is left out keeps its speed, but cameras refuse a move that names an axis they lack.
        turning = any(speeds[:2]) or any(self._last[:2]) or self._is_going
        zooming = self._takes_zoom and bool(speeds.zoom or self._last.zoom or self._is_going)
        self._last = speeds
        try:
            self._continuous_move(speeds, turning, zooming)
            self._has_zoomed |= zooming
        except RefusalError:
            if not zooming or self._has_zoomed:
                raise
            self._continuous_move(speeds, turning=True, zooming=False)
            self._takes_zoom = False
        self._is_going = False
        self._absolute.note_move(speeds)

    def stop(self) -> None:
        """Sends both Stop and a move at zero speed: for each, some cameras accept it but keep turning."""
        zooming = self._takes_zoom and (self._has_zoomed or bool(self._last.zoom) or self._is_going)
        self._last = STOP
        if self._takes_stop:
            refusal = self._halt(self._send_stop, zooming)
            zero_refusal = self._halt(self._send_zero, zooming)
        else:  # the one that works goes first
            zero_refusal = self._halt(self._send_zero, zooming)
            refusal = self._halt(self._send_stop, zooming)
        self._takes_stop = refusal is None
        if refusal and zero_refusal:
            raise zero_refusal
        self._is_going = False

    def check(self) -> None:
        ping(self._soap)

    def close(self) -> None:
        if hasattr(self, "_soap"):
            self._soap.close()
            del self._soap

    def save_position(self) -> Position | None:
        return self._absolute.save() or self._presets.save(self._preset_capacity())

    def go_to(self, position: Position) -> None:
        self._is_going = True
        self._absolute.note_jump()
        if not (self._absolute.go_to(position.get("absolute")) or self._presets.go_to(position)):
            raise RefusalError(f"{self.address} no longer has that position; store the preset again")

    def drop_position(self, position: Position) -> None:
        self._presets.drop(position)

    def user_presets(self) -> dict[str, Position]:
        self._absolute.take_first_reading()  # here, as the head is at rest and no move has to wait
        return self._presets.users()

    def _call(self, operation: str, **arguments: Any) -> Element:
        return self._soap.call("ptz", operation, ProfileToken=self._profile.token, **arguments)

    def _halt(self, send: Callable[[bool], None], zooming: bool) -> RefusalError | None:
        try:
            send(zooming)
        except RefusalError as refusal:
            may_lack_zoom = zooming and not self._has_zoomed
            return self._halt(send, zooming=False) if may_lack_zoom else refusal
        return None

    def _send_stop(self, zooming: bool) -> None:
        self._call("Stop", PanTilt=True, Zoom=zooming)

    def _send_zero(self, zooming: bool) -> None:
        self._continuous_move(STOP, turning=True, zooming=zooming)

    def _continuous_move(self, speeds: Speeds, turning: bool, zooming: bool) -> None:
        velocity: dict[str, Any] = {}
        if turning:
            x, y = speeds.pan * self._pan_tilt.x, speeds.tilt * self._pan_tilt.y
            velocity["PanTilt"] = {"x": round(x, 4), "y": round(y, 4), "space": self._pan_tilt.uri}
        if zooming:
            velocity["Zoom"] = {"x": round(speeds.zoom * self._zoom.x, 4), "space": self._zoom.uri}
        if not velocity:
            return
        # A stop spends no round trip on finding a timeout that the camera takes.
        timeouts = self._timeouts if any(speeds) else list(dict.fromkeys([self._accepted_timeout, None]))
        for timeout in timeouts:
            try:
                self._call("ContinuousMove", Velocity=velocity, Timeout=timeout)
                break
            except RefusalError:
                if timeout is None:
                    raise
        if any(speeds):
            if timeout == self._accepted_timeout:  # a single refusal may have had another cause
                del self._timeouts[: self._timeouts.index(timeout)]
            self._accepted_timeout = timeout

    def _preset_capacity(self) -> float:
        nodes = self._nodes.attempt(lambda: self._soap.call("ptz", "GetNodes", timeout_s=QUERY_TIMEOUT_S))
        for node in () if nodes is None else nodes.iterfind(".//{*}PTZNode"):
            if self._profile.node in (None, node.get("token")):
                with suppress(ValueError):
                    return int(node.findtext("{*}MaximumNumberOfPresets", ""))
        return math.inf


def _choose_timeout(options: Element) -> timedelta | None:
    """The nearest to MOVE_TIMEOUT in the camera's range, if it states a usable one."""
    texts = (options.findtext(f".//{{*}}PTZTimeout/{{*}}{end}", "").strip() for end in ("Min", "Max"))
    with suppress(TypeError, ValueError, OverflowError):
        shortest, longest = map(Duration().pythonvalue, texts)
        if longest >= max(shortest, MOVE_TIMEOUT / 2):
            return min(max(MOVE_TIMEOUT, shortest), longest)
    return None


def _choose_space(offered: list[Element]) -> VelocitySpace:
    if not offered:
        return VelocitySpace()
    space = max(offered, key=lambda each: "Generic" in each.findtext("{*}URI", ""))
    # The space is named only if there is a choice, as some cameras refuse any name.
    uri = space.findtext("{*}URI", "").strip() if len(offered) > 1 else ""
    return VelocitySpace(uri or None, _top_speed(space, "XRange"), _top_speed(space, "YRange"))


def _top_speed(space: Element, name: str) -> float:
    with suppress(ValueError):
        if 0 < (speed := float(space.findtext(f"{{*}}{name}/{{*}}Max", ""))) < math.inf:
            return speed
    return 1.0
