"""Errors that a user can fix. Each message is one line that names the cause and the remedy."""

from importlib import import_module
from types import ModuleType


class SaccadeError(Exception):
    """Base of every error that the package raises on purpose."""


class InputError(SaccadeError, ValueError):
    """A frame, setting, command or stored file cannot be used."""


class SourceError(SaccadeError):
    """A camera, stream or video cannot be opened or read."""


class OutputError(SaccadeError):
    """A result cannot be written or sent."""


class UnknownSourceError(SaccadeError):
    """No source has this name, the source has no head, or no visit has this id."""


class UnavailableError(SaccadeError):
    """The request is well formed, but the source is in no state to serve it."""


class StaleError(SaccadeError):
    """A change was based on settings that someone else has changed since."""


class LimitError(SaccadeError):
    """The server has too many clients, or a source too many waiting commands."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional library, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise SaccadeError(
            f"{purpose} needs the '{extra}' extra: run pip install \".[{extra}]\" in the project's folder"
        ) from error
