"""Names the cause when an address gives no video. FFmpeg's own words may hold the password."""

import re

import av

from saccade_server.sources.network.address import Address
from saccade_server.sources.network.tls import Trust

_LOGIN = "check the user name and the password"


def explain(address: Address, error: Exception | None, said: str, trust: Trust) -> str | None:
    """One line, from FFmpeg's error and messages. None if the address answered, and its data is at fault."""
    shown = address.shown
    if re.search("certificate", said, re.IGNORECASE):
        reason = trust.objection(address) if address.scheme.tls else None
        return (
            f"the certificate of {shown} is not trusted{f' ({reason})' if reason else ''}; "
            "if it is the camera's own, save it and give it with --source-cert FILE"
        )
    if "Failed to resolve hostname" in said:
        return f"cannot reach {shown}: no host has that name; check the address"
    if re.search(r"(Protocol '\w+'|Format) not on whitelist|blocked for security|not in allowed_", said):
        return f"{shown} refers to a file or another kind of source, which is not read"
    if isinstance(error, av.HTTPUnauthorizedError) or re.search(
        "auth|credentials|BADSECRET|password", _reply(said), re.I
    ):
        return f"{shown} refuses the login: wrong password or none; {_LOGIN}"
    if isinstance(error, av.HTTPForbiddenError):
        return f"{shown} forbids access; {_LOGIN}, and that user's rights"
    if isinstance(error, av.HTTPNotFoundError) or re.search(
        "not ?found|no such|unknown stream", _reply(said), re.I
    ):
        return f"{shown} was not found on its server; check the path"
    if isinstance(error, av.ExitError | TimeoutError):
        return f"cannot reach {shown}: timed out; check the address, the camera and the network"
    if isinstance(error, ConnectionRefusedError):
        return f"cannot reach {shown}: connection refused; check the port, and that the camera is on"
    if status := re.search(r"(?:HTTP error|failed:) ([45]\d\d)\b", said):
        return (
            f"{shown} answers with error {status[1]}; check the path, and how many clients the camera allows"
        )
    if address.scheme.tls and re.search("TLS|handshake", said):
        return f"cannot reach {shown}: the TLS handshake failed; check that this port speaks {address.kind}"
    if isinstance(error, OSError):
        return f"cannot reach {shown}: {error.strerror}; check the address and the camera"
    return None


def _reply(said: str) -> str:
    """What an RTMP server or an SRT peer gave as its reason."""
    return " ".join(
        re.findall(r"(?:Server error|ERROR):.*|No credentials set|Incorrect username/password", said)
    )
