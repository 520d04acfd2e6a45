"""Hides the secrets in an address before it reaches a log, an error or an event."""

import re

# Up to the last @, since people paste passwords that hold @, / and # unescaped.
_USER = re.compile(r"(?<=://).*@", re.DOTALL)
# Many cameras take the password as a parameter, some of them in the path.
SECRET_PARAMETER = re.compile(
    r"((?:pass(?:word|wd|phrase)?|pw[ds]?|pas|token|key|secret|auth|sig(?:nature)?|credential)=)[^&\s]*",
    re.IGNORECASE,
)

_hidden_ends: dict[str, str] = {}  # an address from its host on, and what to show instead


def hide_end(shown: str, secret: str) -> None:
    """From now on, hide `secret` where it follows `shown`. No pattern can tell a key from a plain path."""
    _hidden_ends[shown + secret] = f"{shown}***"


def redact(text: str) -> str:
    """The text with *** for an address's user, password and secret parameters. Other text is unchanged."""
    for whole in sorted(_hidden_ends, key=len, reverse=True):  # one may begin with another
        text = text.replace(whole, _hidden_ends[whole])
    before, separator, after = _USER.sub("***@", text).partition("://")
    return before + separator + SECRET_PARAMETER.sub(r"\1***", after)
