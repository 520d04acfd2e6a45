"""Refusals that only a running service gives."""

from saccade_server.errors import SaccadeError


class UnknownSourceError(SaccadeError):
    """No source has this name."""


class NotNowError(SaccadeError):
    """The request is well formed, but the source is in no state to serve it."""


class FullError(SaccadeError):
    """A limit has been reached."""
