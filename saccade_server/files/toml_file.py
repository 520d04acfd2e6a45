"""Reads a TOML file, and finds the line of each key, which `tomllib` does not keep."""

import tomllib
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from saccade_server.errors import InputError
from saccade_server.files.redact import redact
from saccade_server.files.text import read_text

MAX_FILE_BYTES = 1 << 20
MAX_VALUE_LINES = 500  # finding where a value ends takes quadratic time

KeyPath = tuple[str, ...]


class TomlFile:
    """`what` names the file in errors, as in "config file"."""

    def __init__(self, path: Path, what: str) -> None:
        self.path = path
        text = read_text(path, what, MAX_FILE_BYTES)
        self._lines = text.split("\n")
        try:
            self.values = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(self._describe_syntax_error(error)) from None

    def line_of(self, keys: KeyPath) -> int:
        """The line on which this key is set, or else the nearest table or key that holds it."""
        while keys and keys not in self._key_lines:
            keys = keys[:-1]
        return self._key_lines.get(keys, self._unread_line)

    def place_of(self, keys: KeyPath) -> str:
        return f"{self.path}, line {self.line_of(keys)}"

    @cached_property
    def _statements(self) -> list[tuple[int, int, dict[str, Any]]]:
        """The first line, last line and content of each run of lines that is valid TOML by itself."""
        statements = []
        start = 0
        for end in range(1, len(self._lines) + 1):
            try:
                statements.append((start + 1, end, tomllib.loads("\n".join(self._lines[start:end]))))
                start = end
            except (ValueError, RecursionError):
                if end - start > MAX_VALUE_LINES:
                    break
        return statements

    @property
    def _unread_line(self) -> int:
        return self._statements[-1][1] + 1 if self._statements else 1

    @cached_property
    def _key_lines(self) -> dict[KeyPath, int]:
        lines: dict[KeyPath, int] = {}
        table: KeyPath = ()
        for line, _, content in self._statements:
            is_header = self._lines[line - 1].lstrip().startswith("[")
            paths = list(_key_paths(content, () if is_header else table))
            if is_header:
                table = paths[-1]
            for path in paths:
                lines.setdefault(path, line)
        return lines

    def _describe_syntax_error(self, error: Exception) -> str:
        reason, _, position = str(error).partition(" (at ")
        line = self._unread_line  # an unclosed bracket is noticed only far below where it was opened
        if position.startswith("line ") and not reason.startswith("Unclosed"):
            line = int(position.removeprefix("line ").partition(",")[0])
        text = self._lines[min(line, len(self._lines)) - 1]
        advice = ""
        if "\\" in text:
            advice = "; put a path with backslashes in single quotes"
        elif reason.startswith(("Invalid value", "Expected newline")):
            advice = '; put text in "straight quotes", and write numbers as 0.5 and switches as true or false'
        return f"{self.path}, line {line} is not valid TOML: {redact(reason)[:100]}{advice}"


def _key_paths(content: dict[str, Any], table: KeyPath) -> Iterator[KeyPath]:
    for key, value in content.items():
        yield (*table, key)
        if isinstance(value, dict):
            yield from _key_paths(value, (*table, key))
