"""A head that speaks ONVIF. It needs ContinuousMove and Stop, and never asks for a position or a status."""

import contextlib
import math
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple
from urllib.parse import quote, urlsplit
from xml.etree.ElementTree import Element

from saccade_server.ptz.head import STOP, Head, HeadError, LoginError, RefusalError, Speeds
from saccade_server.ptz.heads.address import HeadAddress
from saccade_server.ptz.heads.soap import SoapClient

MOVE_TIMEOUT = timedelta(seconds=2)  # the camera stops by itself if a move is not repeated within this
SERVICES = {"media": ("Media", "/ver10/media/wsdl"), "ptz": ("PTZ", "/ver20/ptz/wsdl")}
CLOCK_FIELDS = ("Year", "Month", "Day", "Hour", "Minute", "Second")


class VelocitySpace(NamedTuple):
    """A camera's own units of speed, if it lacks the generic ones of -1 to 1."""

    uri: str | None = None
    x: float = 1.0
    y: float = 1.0


class OnvifHead(Head):
    _soap: SoapClient

    def __init__(self, address: HeadAddress) -> None:
        self.address, self._address = str(address), address
        self._profile = ""
        self._pan_tilt = self._zoom = VelocitySpace()
        self._refused_timeouts, self._takes_zoom = 0, True
        self._has_zoomed = False
        self._last = STOP

    def open(self) -> None:
        self._soap = SoapClient(self._address)
        self._refused_timeouts, self._takes_zoom = 0, True
        self._set_clock()
        self._find_services()
        self._find_spaces(self._choose_profile())

    def move(self, speeds: Speeds) -> None:
        # An axis that is left out keeps its speed, and cameras refuse one that they lack.
        turning = any(speeds[:2]) or any(self._last[:2])
        zooming = self._takes_zoom and bool(speeds.zoom or self._last.zoom)
        self._last = speeds
        try:
            self._move(speeds, turning, zooming)
            self._has_zoomed |= zooming
        except RefusalError:
            if not zooming or self._has_zoomed:
                raise
            self._move(speeds, True, False)
            self._takes_zoom = False

    def stop(self) -> None:
        """In both of ONVIF's ways, as each has cameras that accept it and turn on."""
        zooming, self._last = self._takes_zoom and (self._has_zoomed or bool(self._last.zoom)), STOP
        try:
            self._soap.call("ptz", "Stop", ProfileToken=self._profile, PanTilt=True, Zoom=zooming)
        except RefusalError:
            self._move(STOP, True, zooming)
        else:
            with contextlib.suppress(RefusalError):
                self._move(STOP, True, zooming)

    def check(self) -> None:
        with contextlib.suppress(RefusalError):  # an answer all the same
            self._read_clock(signed=True)

    def close(self) -> None:
        if hasattr(self, "_soap"):
            self._soap.close()
            del self._soap

    def _move(self, speeds: Speeds, turning: bool, zooming: bool) -> None:
        velocity: dict[str, Any] = {}
        if turning:
            uri, x, y = self._pan_tilt
            velocity["PanTilt"] = {
                "x": round(speeds.pan * x, 4),
                "y": round(speeds.tilt * y, 4),
                "space": uri,
            }
        if zooming:
            velocity["Zoom"] = {"x": round(speeds.zoom * self._zoom.x, 4), "space": self._zoom.uri}
        if not velocity:
            return
        request: dict[str, Any] = {"ProfileToken": self._profile, "Velocity": velocity}
        if self._refused_timeouts < 2:  # once may be chance
            with contextlib.suppress(RefusalError):
                self._soap.call("ptz", "ContinuousMove", **request, Timeout=MOVE_TIMEOUT)
                self._refused_timeouts = 0
                return
        self._soap.call("ptz", "ContinuousMove", **request)
        self._refused_timeouts += 1

    def _set_clock(self) -> None:
        """A signature holds the time, and a camera refuses one that is far from its own."""
        soap = self._soap
        with contextlib.suppress(LoginError, RefusalError):
            if self._read_clock(signed=False):
                return
        # The question itself needs a signature, but the refusal's Date header gives the answer away.
        dated = soap.date_header_offset
        for offset in [dated, timedelta()] if dated and abs(dated.total_seconds()) > 2 else [timedelta()]:
            soap.clock_offset = offset
            try:
                self.check()
                return
            except LoginError:
                if not offset:
                    raise

    def _read_clock(self, *, signed: bool) -> bool:
        answer = self._soap.call("devicemgmt", "GetSystemDateAndTime", signed=signed)
        try:
            fields: list[Any] = [
                int(answer.findtext(f".//{{*}}UTCDateTime//{{*}}{name}", "")) for name in CLOCK_FIELDS
            ]
            self._soap.clock_offset = datetime(*fields).replace(tzinfo=UTC) - datetime.now(UTC)
        except (ValueError, OverflowError):
            return False
        return True

    def _find_services(self) -> None:
        """Only a reported address's path is kept: its host is often the one behind a NAT."""
        soap, reported = self._soap, {}
        with contextlib.suppress(RefusalError):
            answer = soap.call("devicemgmt", "GetCapabilities", Category="All")
            for name, (tag, _) in SERVICES.items():
                reported[name] = answer.findtext(f".//{{*}}{tag}/{{*}}XAddr")
        if not reported or not all(reported.values()):
            with contextlib.suppress(RefusalError):
                answer = soap.call("devicemgmt", "GetServices", IncludeCapability=False)
                for service in answer.iterfind(".//{*}Service"):
                    for name, (_, namespace) in SERVICES.items():
                        if service.findtext("{*}Namespace", "").strip().endswith(namespace):
                            reported[name] = service.findtext("{*}XAddr")
        if not any(reported.values()):
            raise HeadError(f"{self.address} does not answer as an ONVIF camera; check the port")
        if not reported.get("ptz"):
            raise HeadError(f"{self.address} has no PTZ service; check that the camera can turn")
        for name in SERVICES:
            soap.paths[name] = _path_of(reported.get(name)) or soap.paths["devicemgmt"]

    def _choose_profile(self) -> str | None:
        """The one asked for, or else the first that can turn. Gives the token of its PTZ configuration."""
        found = self._soap.call("media", "GetProfiles").iterfind(".//{*}Profiles[@token]")
        profiles = {each.attrib["token"]: each.find("{*}PTZConfiguration") for each in found}
        wanted = self._address.profile
        if not profiles or (wanted and wanted not in profiles):
            choices = f"; choose from {', '.join(profiles)[:200]}" if profiles else ""
            raise HeadError(f"{self.address} has no media profile{f' {wanted!r}' if wanted else ''}{choices}")
        self._profile = wanted or max(profiles, key=lambda token: profiles[token] is not None)
        configuration = profiles[self._profile]
        return None if configuration is None else configuration.get("token")

    def _find_spaces(self, configuration: str | None) -> None:
        if configuration:
            with contextlib.suppress(RefusalError):
                options = self._soap.call("ptz", "GetConfigurationOptions", ConfigurationToken=configuration)
                self._pan_tilt = _space(options.findall(".//{*}ContinuousPanTiltVelocitySpace"))
                self._zoom = _space(options.findall(".//{*}ContinuousZoomVelocitySpace"))


def _path_of(reported: str | None) -> str | None:
    try:
        path = urlsplit((reported or "").strip().partition(" ")[0]).path
    except ValueError:
        return None
    return quote(path, safe="/%") if path.startswith("/") else None


def _space(offered: list[Element]) -> VelocitySpace:
    if not offered:
        return VelocitySpace()
    space = max(offered, key=lambda each: "Generic" in each.findtext("{*}URI", ""))
    uri = space.findtext("{*}URI", "").strip()
    # Only where there is a choice need the space be named, and some cameras refuse any name.
    return VelocitySpace(
        uri if uri and len(offered) > 1 else None, _reach(space, "XRange"), _reach(space, "YRange")
    )


def _reach(space: Element, name: str) -> float:
    try:
        most = float(space.findtext(f"{{*}}{name}/{{*}}Max", ""))
    except ValueError:
        return 1.0
    return most if 0 < most < math.inf else 1.0
