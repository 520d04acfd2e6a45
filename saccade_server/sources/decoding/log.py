"""Captures FFmpeg's log. Some faults show only there, but it may hold a password, so it is not printed."""

import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import av.logging

from saccade_server.files.redact import redact

LogMessage = tuple[int, str, str]  # level (lower is more severe), component, text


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
    """Receives the messages logged outside `capture_log`, such as on the decoder's own threads."""

    def emit(self, record: logging.LogRecord) -> None:
        _show(record.name.removeprefix("libav."), record.getMessage())


def _show(component: str, text: str) -> None:
    print(f"ffmpeg: {component}: {redact(text.strip())}", file=sys.stderr)


@cache
def _configure_logging() -> int:
    """Take over FFmpeg's logging, once. Returns the level up to which the user asked to see messages."""
    wanted = os.environ.get("SACCADE_FFMPEG_LOGLEVEL") or os.environ.get("OPENCV_FFMPEG_LOGLEVEL", "")
    # Above VERBOSE, FFmpeg logs whole requests, with Authorization headers that `redact` does not hide.
    level = min(int(wanted), av.logging.VERBOSE) if wanted.isdecimal() else -1
    logger = logging.getLogger("libav")
    logger.propagate = False
    logger.addHandler(_UncapturedHandler())
    logger.setLevel(av.logging.adapt_level(level) if level >= 0 else logging.CRITICAL + 1)
    # PyAV 19 warns of unused options, but some are needed only after a redirect to TLS.
    warnings.filterwarnings("ignore", "The demuxer did not use", module="saccade_server")
    av.logging.set_skip_repeated(False)  # else a second file with the same fault would seem intact
    av.logging.set_level(max(level, av.logging.WARNING))
    return level
