"""Puts references to environment variables in the place of the secrets in a config file's values."""

import re
import unicodedata
from collections.abc import Iterable

from saccade_server.files.redact import SECRET_PARAMETER
from saccade_server.files.variables import REFERENCE

_ONLY_REFERENCES = re.compile(f"({REFERENCE})*")
_EMPTY_OR_ENDS_IN_REFERENCE = re.compile(rf"/?|.*(?<!\$){REFERENCE}/?")
_AFTER_HOST = re.compile(r"(?<=[/?#]).+", re.DOTALL)
_HIDDEN_KEY = re.compile(rf"(?:[\w-]+/)?({REFERENCE})+(?:[?&]\w+={REFERENCE})*")  # as in live/${KEY}


class SecretHider:
    """Takes and gives text as the file has it. `taken` are the variables that the file refers to already."""

    def __init__(self, taken: Iterable[str]) -> None:
        self.variables = dict.fromkeys(taken, "as before")  # each with what it must hold

    def hide(self, flag: str, text: str, source: str | None = None) -> str:
        if _ONLY_REFERENCES.fullmatch(text):
            return text
        if flag == "token" or (flag == "webhook" and not _has_hidden_path(text)):
            # The flag's own variable, which would win over the file anyway.
            self.variables[f"SACCADE_{flag.upper()}"] = (
                "the token" if flag == "token" else "the webhook's address"
            )
            return f"${{SACCADE_{flag.upper()}}}"
        scheme, separator, rest = text.partition("://")
        if not separator and flag != "stream_to":
            return text
        words = [flag] if source is None else [_ascii(source) or "source", "" if flag == "source" else flag]
        owner = flag if source is None else f"the {flag} of {source}"

        def reference(secret: str, what: str) -> str:
            if _ONLY_REFERENCES.fullmatch(secret):
                return secret
            return self._new_reference([*words, what], f"the {what} in {owner}")

        if not separator:
            return reference(text, "address")
        if flag == "stream_to":
            path = _AFTER_HOST.search(rest)
            if path and not _HIDDEN_KEY.fullmatch(path[0]):
                rest = rest[: path.start()] + reference(path[0], "path")
        login, at, location = rest.rpartition("@")
        # Where a secret ends is unclear in `user:a/b@host`, `host/a@b` and `password=a_channel=1`.
        run_on = any(found[0].rstrip("=").count("=") > 1 for found in SECRET_PARAMETER.finditer(location))
        if run_on or set(login) & set("/?#"):
            return self._new_reference([*words, "address"], f"the whole address in {owner}")
        user, colon, password = login.partition(":")
        if password:
            password = reference(password, "password")
        else:  # a user name with no password is a token
            user = reference(user, "user")
        location = SECRET_PARAMETER.sub(
            lambda found: found[1] + reference(found[0].removeprefix(found[1]), found[1][:-1].lower()),
            location,
        )
        return f"{scheme}://{user}{colon}{password}{at}{location}"

    def _new_reference(self, words: list[str], meaning: str) -> str:
        stem = name = "_".join(["SACCADE", *filter(None, words)]).upper()
        number = 1
        while name in self.variables:
            number += 1
            name = f"{stem}_{number}"
        self.variables[name] = meaning
        return f"${{{name}}}"


def _has_hidden_path(address: str) -> bool:
    """A webhook's secret is usually the end of its path, or its query."""
    before_query, _, query = address.partition("://")[2].partition("?")
    path = before_query.partition("/")[2]
    is_hidden = all(_EMPTY_OR_ENDS_IN_REFERENCE.fullmatch(part) for part in (path, query))
    return is_hidden and re.search(REFERENCE, address) is not None


def _ascii(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return "_".join(re.findall("[A-Za-z0-9]+", letters))
