"""The first steps with an ONVIF camera: read its clock, find its services, and choose a media profile."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple
from urllib.parse import quote, urlsplit

from saccade_server.ptz.head import HeadError, LoginError, RefusalError
from saccade_server.ptz.heads.soap import SoapClient

CLOCK_FIELDS = ("Year", "Month", "Day", "Hour", "Minute", "Second")
CAPABILITIES = {"media": "Media", "ptz": "PTZ"}  # each service's tag in GetCapabilities
NAMESPACES = {"media": "/ver10/media/wsdl", "media2": "/ver20/media/wsdl", "ptz": "/ver20/ptz/wsdl"}


class Profile(NamedTuple):
    """The tokens of a media profile, of its PTZ configuration, and of the motors that this drives."""

    token: str
    configuration: str | None = None
    node: str | None = None


def sync_clock(soap: SoapClient) -> None:
    """A WS-Security signature holds the time, and a camera refuses a time that is far from its own."""
    with suppress(LoginError, RefusalError):
        if _read_clock(soap, signed=False):
            return
    # This camera wants a signature even to tell the time, but its refusal's Date header reveals that.
    offset = soap.transport.date_header_offset
    if offset and abs(offset.total_seconds()) > 2:
        soap.clock_offset = offset
        with suppress(LoginError):
            ping(soap)
            return
    soap.clock_offset = timedelta()
    ping(soap)


def ping(soap: SoapClient) -> None:
    with suppress(RefusalError):  # a refusal still shows that the camera is there
        _read_clock(soap, signed=True)


def find_services(soap: SoapClient) -> None:
    """Only the path of each service's URL is kept: the host is often a private one behind a NAT."""
    with suppress(RefusalError):
        answer = soap.call("devicemgmt", "GetCapabilities", Category="All")
        for name, tag in CAPABILITIES.items():
            _set_path(soap, name, answer.findtext(f".//{{*}}{tag}/{{*}}XAddr"))
    if not all(name in soap.paths for name in CAPABILITIES):
        _get_services(soap)
    if not any(name in soap.paths for name in NAMESPACES):
        raise HeadError(f"{soap.address} does not answer as an ONVIF camera; check the port")
    if "ptz" not in soap.paths:
        raise HeadError(f"{soap.address} has no PTZ service; check that the camera can turn")


def choose_profile(soap: SoapClient) -> Profile:
    """The media profile asked for, else the first with PTZ."""
    profiles = _list_profiles(soap)
    wanted = soap.address.profile
    if not profiles or (wanted and wanted not in profiles):
        choices = f"; choose from {', '.join(profiles)[:200]}" if profiles else ""
        raise HeadError(f"{soap.address} has no media profile{f' {wanted!r}' if wanted else ''}{choices}")
    if wanted:
        return profiles[wanted]
    return max(profiles.values(), key=lambda profile: profile.configuration is not None)


def _read_clock(soap: SoapClient, *, signed: bool) -> bool:
    answer = soap.call("devicemgmt", "GetSystemDateAndTime", signed=signed)
    texts = [answer.findtext(f".//{{*}}UTCDateTime//{{*}}{name}", "") for name in CLOCK_FIELDS]
    with suppress(ValueError, OverflowError):
        fields: list[Any] = [int(text) for text in texts]
        soap.clock_offset = datetime(*fields).replace(tzinfo=UTC) - datetime.now(UTC)
        return True
    return False


def _get_services(soap: SoapClient) -> None:
    with suppress(RefusalError):
        answer = soap.call("devicemgmt", "GetServices", IncludeCapability=False)
        for service in answer.iterfind(".//{*}Service"):
            for name, namespace in NAMESPACES.items():
                if service.findtext("{*}Namespace", "").strip().endswith(namespace):
                    _set_path(soap, name, service.findtext("{*}XAddr"))


def _set_path(soap: SoapClient, service: str, url: str | None) -> None:
    if not url:
        return
    soap.paths[service] = soap.paths["devicemgmt"]
    with suppress(ValueError):
        if (path := urlsplit(url.strip().partition(" ")[0]).path).startswith("/"):
            soap.paths[service] = quote(path, safe="/%")


def _list_profiles(soap: SoapClient) -> dict[str, Profile]:
    """From the Media service, else from Media2. A camera may list the former and have only the latter."""
    refusal = None
    if "media" in soap.paths or "media2" not in soap.paths:
        soap.paths.setdefault("media", soap.paths["devicemgmt"])
        try:
            if profiles := _get_profiles(soap, "media", "{*}PTZConfiguration"):
                return profiles
        except RefusalError as error:
            refusal = error
        _get_services(soap)  # GetCapabilities never lists Media2
    if "media2" in soap.paths:
        return _get_profiles(soap, "media2", "{*}Configurations/{*}PTZ", Type="All")
    if refusal:
        raise refusal
    return {}


def _get_profiles(soap: SoapClient, service: str, ptz_path: str, **arguments: Any) -> dict[str, Profile]:
    profiles = {}
    for listed in soap.call(service, "GetProfiles", **arguments).iterfind(".//{*}Profiles[@token]"):
        token = listed.get("token")
        if (ptz := listed.find(ptz_path)) is None:
            profiles[token] = Profile(token)
        else:
            profiles[token] = Profile(token, ptz.get("token", ""), ptz.findtext("{*}NodeToken"))
    return profiles
