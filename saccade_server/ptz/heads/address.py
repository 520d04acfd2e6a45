"""Parses a pan-tilt head's URL, and keeps its password out of everything that is printed."""

import re
from dataclasses import dataclass, field
from urllib.parse import unquote

from saccade_server.errors import InputError

PORTS = {"onvif": 80, "visca+tcp": 5678, "visca+udp": 1259, "visca+ip": 52381}
FORMS = "onvif://USER:PASSWORD@HOST, visca+tcp://HOST, visca+udp://HOST, visca+ip://HOST or demo"

_LOCATION = re.compile(
    r"(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<host>\w[\w-]{0,62}(?:\.[\w-]{1,63})*\.?))(?::(?P<port>[0-9]{1,5}))?"
    r"(?P<path>/[\w./~-]*)?(?:\?profile=(?P<profile>[^&\s]+))?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class HeadAddress:
    scheme: str
    host: str
    port: int
    path: str = ""
    profile: str | None = None
    user: str = field(default="", repr=False)
    password: str = field(default="", repr=False)

    @property
    def authority(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def __str__(self) -> str:
        return f"{self.scheme}://{self.authority}"


def parse_address(text: str) -> HeadAddress:
    """No error quotes the text: in a malformed address, any part may be the password."""
    scheme, _, rest = text.strip().partition("://")
    scheme = scheme.lower()
    if scheme not in PORTS:
        raise InputError(f"a head's address must be {FORMS}")
    # Up to the last @, since people paste passwords that hold @, / and # unescaped.
    login, _, location = rest.rpartition("@")
    found = _LOCATION.fullmatch(location)
    if not found or not 0 < int(found["port"] or 1) < 65536:
        raise InputError(f"a head's address needs a host, and any port from 1 to 65535: {scheme}://HOST:PORT")
    path = "" if found["path"] == "/" else found["path"] or ""
    if scheme != "onvif" and (login or path or found["profile"]):
        raise InputError(f"VISCA has no password, path or profile; write {scheme}://HOST:PORT")
    user, _, password = login.partition(":")
    host = found["v6"] or found["host"]
    port = int(found["port"] or PORTS[scheme])
    profile = found["profile"] and unquote(found["profile"])
    return HeadAddress(scheme, host, port, path, profile, unquote(user), unquote(password))
