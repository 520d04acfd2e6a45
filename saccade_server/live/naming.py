"""Names the sources that the start gives, and pairs each --ptz head with its source."""

import os
import re
from collections.abc import Container, Sequence
from pathlib import PurePath

from saccade_server.errors import InputError
from saccade_server.files.config_file import MAX_SOURCE_NAME_CHARACTERS
from saccade_server.files.redact import redact
from saccade_server.ptz.heads.address import parse_address
from saccade_server.sources import kind_of

SourceArgument = str | tuple[str, str]  # SOURCE or NAME=SOURCE, or a name and its source


def name_sources(arguments: Sequence[SourceArgument]) -> dict[str, str]:
    """Each source by name, in the order given."""
    pairs = [_split_source(argument) if isinstance(argument, str) else argument for argument in arguments]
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
    chosen = name
    number = 1
    while chosen in taken:
        number += 1
        chosen = f"{name}-{number}"
    return chosen


def _split_source(argument: str) -> tuple[str | None, str]:
    name, equals, spec = argument.partition("=")
    if not argument:
        raise InputError("a source is empty; give a camera number, a path, an address, demo or browser")
    if not equals or "://" in name or os.path.lexists(argument):
        return None, argument
    if not (spec and name.isprintable() and 0 < len(name) <= MAX_SOURCE_NAME_CHARACTERS):
        rule = f"write NAME=SOURCE, with a name of 1 to {MAX_SOURCE_NAME_CHARACTERS} printable characters"
        raise InputError(f"cannot use {redact(argument)!r}: {rule}")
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
    return "".join(c if c.isprintable() else "_" for c in name[:MAX_SOURCE_NAME_CHARACTERS]) or "source"


def pair_heads(
    head_arguments: Sequence[str], source_arguments: Sequence[SourceArgument]
) -> tuple[dict[str, str], dict[str, str]]:
    """The sources and their heads' addresses, both by source name. A head is ADDRESS or NAME=ADDRESS."""
    heads = [split_address(argument) for argument in head_arguments]
    simulated = [name or "demo" for name, address in heads if _is_demo(address)]  # these render their video
    arguments = list(source_arguments) or ([] if heads and len(simulated) == len(heads) else ["0"])
    given = name_sources(arguments)
    if "demo" in given.values() and len(given) == len(heads) == 1 and heads[0][0] is None:
        simulated = []  # a lone unnamed head takes over the lone demo source
    extra = [f"{name}=demo" for name in dict.fromkeys(simulated) if name not in given]
    specs = name_sources([*arguments, *extra])

    addresses: dict[str, str] = {}
    for name, address in heads:
        name = name or _only_source(address, specs)
        if name not in specs:
            raise InputError(f"--ptz names a source that is not there; choose from {', '.join(specs)}")
        if name in addresses:
            raise InputError(f"{name} is given two heads; write --ptz NAME=ADDRESS for each source")
        check_head(address, name, specs[name])
        addresses[name] = address
    return specs, addresses


def can_turn(address: str, spec: str) -> bool:
    return spec == "demo" if _is_demo(address) else kind_of(spec) not in ("demo", "video", "folder", "still")


def check_head(address: str, name: str, spec: str) -> None:
    """Refuse a malformed address, and a head that cannot turn this source."""
    shown = _shown(address)
    if can_turn(address, spec):
        return
    if _is_demo(address):
        raise InputError(f"--ptz demo makes its own picture, so it cannot turn {name}; use a new name")
    raise InputError(f"{shown} cannot move the picture of {name}; give the camera's own video")


def split_address(argument: str) -> tuple[str | None, str]:
    """Splits [NAME=]ADDRESS. An equals sign after `://` belongs to the address, such as to its password."""
    name, equals, address = argument.partition("=")
    return (name, address) if equals and name and "://" not in name else (None, argument)


def _is_demo(address: str) -> bool:
    return address.strip().lower() == "demo"


def _shown(address: str) -> str:
    return "demo" if _is_demo(address) else str(parse_address(address))


def _only_source(address: str, specs: dict[str, str]) -> str:
    """The source that an unnamed head turns, if that is unambiguous."""
    simulated = _is_demo(address)
    if simulated and "demo" in specs:
        return "demo"
    fitting = [name for name, spec in specs.items() if (spec == "demo") == simulated] or list(specs)
    if len(fitting) > 1:
        raise InputError(f"say which source {_shown(address)} turns, as in --ptz {fitting[0]}=ADDRESS")
    return fitting[0]
