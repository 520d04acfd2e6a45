"""FFmpeg's messages. Some faults show nowhere else, but they may hold a password and are not printed."""

import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import av.logging

from saccade_server.files.redact import redact

LogMessage = tuple[int, str, str]  # the level, which is lower for worse; who speaks; the text


@contextmanager
def capture_log() -> Iterator[list[LogMessage]]:
    """Collect what FFmpeg logs on this thread within the block."""
    shown_level = _configure_logging()
    with av.logging.Capture() as messages:
        try:
            yield messages
        finally:
            for level, component, text in messages:
                if level <= shown_level:
                    _show(component, text)


class _UncapturedHandler(logging.Handler):
    """Takes what is said while nobody listens, as on a decoder's own threads."""

    def emit(self, record: logging.LogRecord) -> None:
        _show(record.name.removeprefix("libav."), record.getMessage())


def _show(component: str, text: str) -> None:
    print(f"ffmpeg: {component}: {redact(text.strip())}", file=sys.stderr)


@cache
def _configure_logging() -> int:
    """Returns the level up to which the user wants the messages shown."""
    wanted = os.environ.get("SACCADE_FFMPEG_LOGLEVEL") or os.environ.get("OPENCV_FFMPEG_LOGLEVEL", "")
    # Beyond VERBOSE come whole requests, whose Authorization headers `redact` would not know.
    level = min(int(wanted), av.logging.VERBOSE) if wanted.isdecimal() else -1
    logger = logging.getLogger("libav")
    logger.propagate = False
    logger.addHandler(_UncapturedHandler())
    logger.setLevel(av.logging.adapt_level(level) if level >= 0 else logging.CRITICAL + 1)
    # PyAV 19 objects to options that are there just in case, such as for a redirection to TLS.
    warnings.filterwarnings("ignore", "The demuxer did not use", module="saccade_server")
    av.logging.set_skip_repeated(False)  # or the second file with a fault would seem whole
    av.logging.set_level(max(level, av.logging.WARNING))
    return level
