"""Turns the sources on the command line into names and what each name stands for."""

import os
import re
from collections.abc import Container, Sequence
from pathlib import PurePath

from saccade_server.errors import InputError
from saccade_server.files.redact import redact
from saccade_server.sources import kind_of

MOST_NAME_CHARACTERS = 100


def name_sources(arguments: Sequence[str]) -> dict[str, str]:
    """Each source by name, in the order given. An argument is SOURCE or NAME=SOURCE."""
    pairs = [_split(argument) for argument in arguments]
    taken = [name for name, _ in pairs if name]
    if twice := next((name for name in taken if taken.count(name) > 1), None):
        raise InputError(f"two sources are named {twice!r}; give each its own name")
    if [spec for _, spec in pairs].count("-") > 1:
        raise InputError("standard input can be read only once; name - as one source")
    named: dict[str, str] = {}
    for name, spec in pairs:
        named[name or unused_name(_default_name(spec), {*taken, *named})] = spec
    return named


def unused_name(name: str, taken: Container[str]) -> str:
    chosen, number = name, 1
    while chosen in taken:
        number += 1
        chosen = f"{name}-{number}"
    return chosen


def _split(argument: str) -> tuple[str | None, str]:
    name, equals, spec = argument.partition("=")
    if not argument:
        raise InputError("a source is empty; give a camera number, a path, an address, demo or browser")
    if not equals or "://" in name or os.path.lexists(argument):
        return None, argument
    if not (spec and name.isprintable() and 0 < len(name) <= MOST_NAME_CHARACTERS):
        raise InputError(
            f"cannot use {redact(argument)!r}: write NAME=SOURCE, "
            f"with a name of 1 to {MOST_NAME_CHARACTERS} printable characters"
        )
    return name, spec


def _default_name(spec: str) -> str:
    if spec == "-":
        return "stdin"
    match kind_of(spec):
        case "camera":
            name = "camera" + re.sub(r".*?([0-9]*)$", r"\1", spec, count=1)
        case "stream":
            host = re.match(r"\[.*?\]|[^:/?#]*", redact(spec).partition("://")[2].removeprefix("***@"))
            name = host[0] if host else ""
        case "folder":
            name = PurePath(os.path.abspath(spec)).name  # noqa: PTH100 - resolve() would follow links
        case _:
            name = PurePath(spec).stem
    return "".join(c if c.isprintable() else "_" for c in name[:MOST_NAME_CHARACTERS]) or "source"
