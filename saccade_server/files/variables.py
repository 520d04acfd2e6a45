"""`${NAME}` in the config file's text stands for an environment variable, and `$${` for a literal `${`."""

import os
import re
from urllib.parse import quote

from saccade_server.errors import InputError
from saccade_server.files.redact import hide_end

REFERENCE = r"\$\{[A-Za-z_][A-Za-z0-9_]*\}"
_MARK = re.compile(rf"\$\$\{{|{REFERENCE}|\$\{{")
_LOGIN = re.compile(r"://[^/?#]*@")
_HOST_AND_REST = re.compile(r"://(?:[^/?#]*@)?([^/?#]*[/?#]?)(.*)", re.DOTALL)
_QUERY_VALUE = re.compile(r"://[^?]*\?.*=[^&]*\Z", re.DOTALL)


def expand(text: str) -> str:
    """In an address's login or query, a value is percent-encoded, so that any password can stand there."""
    login = _LOGIN.search(text)

    def replacement(mark: re.Match[str]) -> str:
        if mark[0] == "$${":
            return "${"
        if mark[0] == "${":
            raise InputError("write a variable as ${NAME}, in letters, digits and _, and a literal ${ as $${")
        name = mark[0][2:-1]
        # Compose passes an unset variable on as an empty one, and an empty token must not mean no token.
        if not (value := os.environ.get(name)):
            raise InputError(f"the environment variable {name} is {'empty' if value == '' else 'not set'}")
        if login and login.start() < mark.start() < login.end():
            return quote(os.fsencode(value), safe=":")
        if _QUERY_VALUE.search(text, 0, mark.start()):
            return quote(os.fsencode(value), safe="!$'()*,/:=?@")  # only what must be, as not all decode
        return value

    expanded = _MARK.sub(replacement, text)
    _hide_variables(text, expanded)
    return expanded


def _hide_variables(written: str, expanded: str) -> None:
    """Some cameras have a key in their path, so messages show a path only up to its first variable."""
    if not (variables_in(written) and (address := _HOST_AND_REST.search(expanded))):
        return
    host, rest = address.groups()
    as_written = _HOST_AND_REST.search(written)
    literal = os.path.commonprefix([rest, as_written[2] if as_written else ""])  # noqa: RUF071
    if rest != literal:
        hide_end(host + literal, rest.removeprefix(literal))


def escape(text: str) -> str:
    """What `expand` turns back into this text."""
    return text.replace("${", "$${")


def variables_in(text: str) -> list[str]:
    return [mark[2:-1] for mark in _MARK.findall(text) if mark.endswith("}")]
