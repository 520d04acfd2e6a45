"""Gives each head on the command line to its source."""

from collections.abc import Sequence

from saccade_server.errors import InputError
from saccade_server.live.naming import name_sources
from saccade_server.ptz import Autotracker, Head, make_head
from saccade_server.sources import kind_of


def pair_heads(
    head_arguments: Sequence[str], source_arguments: Sequence[str], seed: int = 0
) -> tuple[dict[str, str], dict[str, Autotracker]]:
    """The sources by name, and the trackers by their source's name. A head is ADDRESS or NAME=ADDRESS."""
    heads = [(name, make_head(address, seed=seed)) for name, address in map(_split, head_arguments)]
    arguments = list(source_arguments) or ([] if all(head.source for _, head in heads) else ["0"])
    given = name_sources(arguments)
    filmed = [
        name or "demo" for name, head in heads if head.source
    ]  # a simulated head brings its own picture
    if "demo" in given.values() and len(given) == len(heads) == 1 and heads[0][0] is None:
        filmed = []
    specs = name_sources(
        [*arguments, *(f"{name}=demo" for name in dict.fromkeys(filmed) if name not in given)]
    )

    trackers: dict[str, Autotracker] = {}
    for name, head in heads:
        name = name or _only_source(head, specs)
        if name not in specs:
            raise InputError(f"--ptz names a source that is not there; choose from {', '.join(specs)}")
        if name in trackers:
            raise InputError(f"{name} is given two heads; write --ptz NAME=ADDRESS for each source")
        if head.source and specs[name] != "demo":
            raise InputError(
                f"--ptz demo makes its own picture, so it cannot turn {name}; give it a new name"
            )
        if not head.source and kind_of(specs[name]) in ("demo", "video", "folder", "still"):
            raise InputError(f"{head.address} cannot move the picture of {name}; give the camera's own video")
        trackers[name] = Autotracker(head, name)
    return specs, trackers


def _split(argument: str) -> tuple[str | None, str]:
    """A password may hold an equals sign, but a name holds no `://`."""
    name, equals, address = argument.partition("=")
    return (name, address) if equals and name and "://" not in name else (None, argument)


def _only_source(head: Head, specs: dict[str, str]) -> str:
    fitting = [name for name, spec in specs.items() if (spec == "demo") == bool(head.source)] or list(specs)
    if head.source and "demo" in specs:
        return "demo"
    if len(fitting) > 1:
        raise InputError(f"say which source {head.address} turns, as in --ptz {fitting[0]}=ADDRESS")
    return fitting[0]
