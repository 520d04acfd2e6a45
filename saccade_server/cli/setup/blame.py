"""Adds the config file's line to an error from code that knows only a flag's value."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from saccade_server.cli.setup.flags import ServeFlags
from saccade_server.config import Config
from saccade_server.errors import InputError, SaccadeError
from saccade_server.files.config_entry import ConfigEntry, as_list
from saccade_server.files.redact import redact

Suspects = Sequence[tuple[str, ConfigEntry]]  # each with its flag's name


@contextmanager
def blaming(flags: ServeFlags, suspects: Suspects, *, certain: bool = False) -> Iterator[None]:
    """Unless it is `certain`, the error is about the suspects whose value it quotes, or else whose flag."""
    try:
        yield
    except SaccadeError as error:
        message = str(error)
        quoted = [(entry, text) for name, entry in suspects for text in _texts(flags, name, entry)]
        quoted = [(entry, text) for entry, text in quoted if _has_word(message, text)]
        named = [(flags.key(name).replace("_", "-"), entry) for name, entry in suspects]
        blamed = (
            [entry for _, entry in suspects if certain]
            or [entry for entry, _ in quoted]
            or [entry for flag, entry in named if _has_word(message, f"--{flag}")]
            or [entry for flag, entry in named if _has_word(message, flag) or _has_word(message, f"{flag}s")]
        )
        for entry, text in quoted:
            if entry.variables:  # their values may be secret
                message = message.replace(text, redact(", ".join(map(str, as_list(entry.written)))))
        error.args = (_place(blamed) + message,)
        raise


def _texts(flags: ServeFlags, name: str, entry: ConfigEntry) -> list[str]:
    """The entry's values, as a message would show them."""
    try:
        value = entry.expanded() if name in Config.model_fields else flags.value(name, entry)
    except InputError:
        return []
    texts = [redact(str(item)) for item in as_list(value) if isinstance(item, str | Path)]
    texts += [text.partition("=")[2] for text in texts if name in ("lock", "target")]
    return list(filter(None, texts))


def _has_word(message: str, word: str) -> bool:
    return bool(re.search(rf"(?<![\w/-]){re.escape(word)}(?![\w/-])", message))


def _place(entries: list[ConfigEntry]) -> str:
    places = sorted({(entry.file.path, entry.file.line_of(entry.keys)) for entry in entries if entry.file})
    return f"{places[0][0]}, line {' or '.join(str(line) for _, line in places)}: " if places else ""
