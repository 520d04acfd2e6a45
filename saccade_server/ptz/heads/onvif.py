"""A pan-tilt head driven by ONVIF's ContinuousMove and Stop alone, with workarounds for cameras' quirks."""

import math
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple
from urllib.parse import quote, urlsplit
from xml.etree.ElementTree import Element

from saccade_server.ptz.head import STOP, Head, HeadError, LoginError, RefusalError, Speeds
from saccade_server.ptz.heads.address import HeadAddress
from saccade_server.ptz.heads.soap import SoapClient

MOVE_TIMEOUT = timedelta(seconds=2)  # the camera stops by itself if a move is not repeated within this
SERVICES = {"media": ("Media", "/ver10/media/wsdl"), "ptz": ("PTZ", "/ver20/ptz/wsdl")}  # tag, namespace
CLOCK_FIELDS = ("Year", "Month", "Day", "Hour", "Minute", "Second")


class VelocitySpace(NamedTuple):
    """A camera's units of speed: `x` and `y` are its top speeds, which are 1 in ONVIF's generic space."""

    uri: str | None = None
    x: float = 1.0
    y: float = 1.0


class OnvifHead(Head):
    def __init__(self, address: HeadAddress) -> None:
        self.address = str(address)
        self._address = address
        self._pan_tilt = self._zoom = VelocitySpace()
        self._has_zoomed = False
        self._last = STOP

    def open(self) -> None:
        self._soap = SoapClient(self._address)
        self._refused_timeouts = 0  # moves in a row that were accepted only without a Timeout
        self._takes_zoom = True
        self._sync_clock()
        self._find_services()
        if configuration := self._choose_profile():
            with suppress(RefusalError):
                options = self._soap.call("ptz", "GetConfigurationOptions", ConfigurationToken=configuration)
                self._pan_tilt = _choose_space(options.findall(".//{*}ContinuousPanTiltVelocitySpace"))
                self._zoom = _choose_space(options.findall(".//{*}ContinuousZoomVelocitySpace"))

    def move(self, speeds: Speeds) -> None:
        # An axis that is left out keeps its speed, but cameras refuse a move that names an axis they lack.
        turning = any(speeds[:2]) or any(self._last[:2])
        zooming = self._takes_zoom and bool(speeds.zoom or self._last.zoom)
        self._last = speeds
        try:
            self._continuous_move(speeds, turning, zooming)
            self._has_zoomed |= zooming
        except RefusalError:
            if not zooming or self._has_zoomed:
                raise
            self._continuous_move(speeds, turning=True, zooming=False)
            self._takes_zoom = False

    def stop(self) -> None:
        """Sends both Stop and a move at zero speed: for each, some cameras accept it but keep turning."""
        zooming = self._takes_zoom and (self._has_zoomed or bool(self._last.zoom))
        self._last = STOP
        try:
            self._soap.call("ptz", "Stop", ProfileToken=self._profile, PanTilt=True, Zoom=zooming)
        except RefusalError:
            self._continuous_move(STOP, turning=True, zooming=zooming)
        else:
            with suppress(RefusalError):
                self._continuous_move(STOP, turning=True, zooming=zooming)

    def check(self) -> None:
        with suppress(RefusalError):  # a refusal still shows that the camera is there
            self._read_clock(signed=True)

    def close(self) -> None:
        if hasattr(self, "_soap"):
            self._soap.close()
            del self._soap

    def _continuous_move(self, speeds: Speeds, turning: bool, zooming: bool) -> None:
        velocity: dict[str, Any] = {}
        if turning:
            x, y = speeds.pan * self._pan_tilt.x, speeds.tilt * self._pan_tilt.y
            velocity["PanTilt"] = {"x": round(x, 4), "y": round(y, 4), "space": self._pan_tilt.uri}
        if zooming:
            velocity["Zoom"] = {"x": round(speeds.zoom * self._zoom.x, 4), "space": self._zoom.uri}
        if not velocity:
            return
        request: dict[str, Any] = {"ProfileToken": self._profile, "Velocity": velocity}
        if self._refused_timeouts < 2:  # a single refusal may have had another cause
            with suppress(RefusalError):
                self._soap.call("ptz", "ContinuousMove", **request, Timeout=MOVE_TIMEOUT)
                self._refused_timeouts = 0
                return
        self._soap.call("ptz", "ContinuousMove", **request)
        self._refused_timeouts += 1

    def _sync_clock(self) -> None:
        """A WS-Security signature holds the time, and a camera refuses a time that is far from its own."""
        with suppress(LoginError, RefusalError):
            if self._read_clock(signed=False):
                return
        # This camera wants a signature even to tell the time, but its refusal's Date header reveals that.
        offset = self._soap.date_header_offset
        if offset and abs(offset.total_seconds()) > 2:
            self._soap.clock_offset = offset
            with suppress(LoginError):
                self.check()
                return
        self._soap.clock_offset = timedelta()
        self.check()

    def _read_clock(self, *, signed: bool) -> bool:
        answer = self._soap.call("devicemgmt", "GetSystemDateAndTime", signed=signed)
        texts = [answer.findtext(f".//{{*}}UTCDateTime//{{*}}{name}", "") for name in CLOCK_FIELDS]
        with suppress(ValueError, OverflowError):
            fields: list[Any] = [int(text) for text in texts]
            self._soap.clock_offset = datetime(*fields).replace(tzinfo=UTC) - datetime.now(UTC)
            return True
        return False

    def _find_services(self) -> None:
        """Only the path of each service's URL is kept: the host is often a private one behind a NAT."""
        urls = {}
        with suppress(RefusalError):
            answer = self._soap.call("devicemgmt", "GetCapabilities", Category="All")
            urls = {name: answer.findtext(f".//{{*}}{tag}/{{*}}XAddr") for name, (tag, _) in SERVICES.items()}
        if not urls or not all(urls.values()):
            with suppress(RefusalError):
                answer = self._soap.call("devicemgmt", "GetServices", IncludeCapability=False)
                for service in answer.iterfind(".//{*}Service"):
                    for name, (_, namespace) in SERVICES.items():
                        if service.findtext("{*}Namespace", "").strip().endswith(namespace):
                            urls[name] = service.findtext("{*}XAddr")
        if not any(urls.values()):
            raise HeadError(f"{self.address} does not answer as an ONVIF camera; check the port")
        if not urls.get("ptz"):
            raise HeadError(f"{self.address} has no PTZ service; check that the camera can turn")
        for name in SERVICES:
            self._soap.paths[name] = _path_of(urls.get(name)) or self._soap.paths["devicemgmt"]

    def _choose_profile(self) -> str | None:
        """Use the media profile asked for, else the first with PTZ. Returns its PTZ configuration token."""
        found = self._soap.call("media", "GetProfiles").iterfind(".//{*}Profiles[@token]")
        profiles = {each.attrib["token"]: each.find("{*}PTZConfiguration") for each in found}
        wanted = self._address.profile
        if not profiles or (wanted and wanted not in profiles):
            choices = f"; choose from {', '.join(profiles)[:200]}" if profiles else ""
            raise HeadError(f"{self.address} has no media profile{f' {wanted!r}' if wanted else ''}{choices}")
        self._profile = wanted or max(profiles, key=lambda token: profiles[token] is not None)
        configuration = profiles[self._profile]
        return None if configuration is None else configuration.get("token")


def _path_of(url: str | None) -> str | None:
    with suppress(ValueError):
        path = urlsplit((url or "").strip().partition(" ")[0]).path
        return quote(path, safe="/%") if path.startswith("/") else None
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
