"""Explains why a URL gave no video. FFmpeg's own messages cannot be shown: they may hold the password."""

import re
import socket
import ssl
from urllib.error import HTTPError, URLError

import av

from saccade_server.sources.network.address import StreamAddress
from saccade_server.sources.network.tls import TrustStore

_STATUSES = {av.HTTPUnauthorizedError: 401, av.HTTPForbiddenError: 403, av.HTTPNotFoundError: 404}
_LOGIN = "check the user name and the password"


def explain(address: StreamAddress, error: object, log_text: str, trust: TrustStore) -> str | None:
    """A one-line cause, from the error and FFmpeg's log. None if the server answered with unusable data."""
    shown = address.shown
    status = _status(error, log_text)
    if isinstance(error, URLError) and not status:
        error = error.reason
    log_text = re.sub(r"\w+://\S+", "", log_text)  # words within a URL must not match below

    if isinstance(error, ssl.SSLCertVerificationError):
        return _untrusted(shown, error.verify_message)
    if "certificate" in log_text.lower():
        return _untrusted(shown, trust.verification_error(address) if address.scheme.tls else None)
    if isinstance(error, socket.gaierror) or "Failed to resolve hostname" in log_text:
        return f"cannot reach {shown}: no host has that name; check the address"
    if "unknown url type" in str(error) or re.search("not on whitelist|blocked for security", log_text):
        return f"{shown} refers to a file or another kind of source, which is not read"
    if status == 401:
        return f"{shown} refuses the login: wrong password, or none; {_LOGIN}"
    if status == 403:
        return f"{shown} forbids access; {_LOGIN}, and that user's rights"
    if status == 404:
        return f"{shown} was not found on its server; check the path"
    if status:
        return f"{shown} answers with error {status}; check the path, and how many clients it allows"
    if address.kind == "srt" and "Protocol not found" in log_text:
        return f"cannot read {shown}: the ffmpeg program was built without SRT; install one that has it"
    if isinstance(error, av.ExitError | TimeoutError) or (address.kind == "srt" and "onnection" in log_text):
        return f"cannot reach {shown}: timed out; check the address, the camera and the network"
    if isinstance(error, ConnectionRefusedError):
        return f"cannot reach {shown}: connection refused; check the port, and that the camera is on"
    if isinstance(error, ssl.SSLError) or (address.scheme.tls and re.search("TLS|handshake", log_text)):
        return f"cannot reach {shown}: the TLS handshake failed; check that this port speaks {address.kind}"
    if isinstance(error, OSError):
        return f"cannot reach {shown}: {error.strerror}; check the address and the camera"
    return None


def _untrusted(shown: str, reason: str | None) -> str:
    because = f" ({reason.rstrip('.')})" if reason else ""
    return (
        f"the certificate of {shown} is not trusted{because}; "
        "if it is the camera's own, save it and give it with --source-cert FILE"
    )


def _status(error: object, log_text: str) -> int | None:
    """The server's answer as an HTTP status. RTMP and SRT errors are mapped from their text."""
    if isinstance(error, HTTPError):
        return error.code
    if status := next((code for kind, code in _STATUSES.items() if isinstance(error, kind)), None):
        return status
    if found := re.search(r"(?:HTTP error|method \w+ failed:) ([45]\d\d)\b", log_text):
        return int(found[1])
    reply = " ".join(re.findall(r"Server error:.*", log_text))
    bad_login = "No credentials set|Incorrect (username/password|passphrase)|Password required"
    if re.search(bad_login, log_text) or "auth" in reply.lower():
        return 401
    return 404 if re.search("not ?found|no such|no one is publishing", reply, re.IGNORECASE) else None
