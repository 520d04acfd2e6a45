"""Hides the secrets in an address before it reaches a log, an error or an event."""

import re

# Up to the last @, since people paste passwords that hold @, / and # unescaped.
_USER = re.compile(r"(?<=://).*@", re.DOTALL)
# Many cameras take the password as a parameter, some of them in the path.
SECRET_PARAMETER = re.compile(
    r"((?:pass(?:word|wd|phrase)?|pw[ds]?|pas|token|key|secret|auth|sig(?:nature)?|credential)=)[^&\s]*",
    re.IGNORECASE,
)


def redact(text: str) -> str:
    """The text with *** for an address's user, password and secret parameters. Other text is unchanged."""
    before, separator, after = _USER.sub("***@", text).partition("://")
    return before + separator + SECRET_PARAMETER.sub(r"\1***", after)
