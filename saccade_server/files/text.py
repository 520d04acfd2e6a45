"""Reads a text file in any common encoding, with any line endings."""

import codecs
from pathlib import Path

from saccade_server.errors import InputError


def read_text(path: Path, what: str, max_bytes: int) -> str:
    """The file's text with \\n line ends. `what` names it in errors, as in "config file"."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}; check the path") from error
    if len(data) > max_bytes:
        raise InputError(f"the {what} {path} is over {max_bytes:,} bytes; check that it is the right file")
    for encoding in _likely_encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    raise InputError(f"the {what} {path} is not text; save it as UTF-8")


def _likely_encodings(data: bytes) -> list[str]:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ["utf-32"]
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    if b"\0" in data:  # UTF-16 without a BOM: one byte of each Latin letter is zero
        return ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    return ["utf-8-sig", "cp1252"]
