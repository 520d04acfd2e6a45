"""Pairs each --stream-to address with its source. No error quotes an argument, which may be a stream key."""

from collections.abc import Sequence
from dataclasses import replace

from saccade_server.cli.setup.flags import ServeFlags
from saccade_server.cli.setup.layers import OptionLayers
from saccade_server.errors import InputError
from saccade_server.files.config_entry import ConfigEntry, Entries, as_list
from saccade_server.files.variables import escape
from saccade_server.live.naming import split_address
from saccade_server.outputs.stream.address import ReceiverAddress

FLAG = "stream_to"


def pair_streams(layers: OptionLayers, running: Sequence[str]) -> Entries:
    """For each source that is streamed, an entry that lists its addresses."""
    paired = _shared_streams(layers, running)
    for name in running:
        # A flag replaces only the streams of the source that it is for, so the other tables keep theirs.
        own = layers.tables.get(name, {}).get(FLAG)
        if own and (name not in paired or layers.origin(FLAG) == "DEFAULT"):
            paired[name] = own
    urls = [address.url for entry in paired.values() for address in receivers_in(layers.flags, entry)]
    if len(set(urls)) < len(urls):
        raise InputError("--stream-to has one address twice; a receiver takes one stream at each")
    return paired


def receivers_in(flags: ServeFlags, entry: ConfigEntry) -> tuple[ReceiverAddress, ...]:
    return tuple(_checked(url, entry) for url in flags.value(FLAG, entry))


def _checked(url: str, entry: ConfigEntry) -> ReceiverAddress:
    try:
        return ReceiverAddress(url)
    except InputError as error:
        raise entry.mistake(str(error)) from None


def _shared_streams(layers: OptionLayers, running: Sequence[str]) -> Entries:
    """Those of the flag, its variable or [server], without their NAME=."""
    if not (entry := layers.entries(None).get(FLAG)):
        return {}
    addresses: dict[str, list[str]] = {}
    for written, argument in zip(as_list(entry.written), layers.flags.value(FLAG, entry), strict=True):
        name, url = split_address(argument)
        if name in layers.tables and name not in running:
            continue
        shown = _checked(url, entry).shown
        if name is None and len(running) > 1:
            raise entry.mistake(f"say which source goes to {shown}, as in --stream-to {running[0]}=URL")
        if name is not None and name not in running:
            choice = ", ".join(running)
            raise entry.mistake(f"--stream-to names a source that is not there; choose from {choice}")
        own = split_address(written)[1]
        if replace(entry, written=own).expanded() != url:  # one variable holds both the name and the address
            own = escape(url)
        addresses.setdefault(name or running[0], []).append(own)
    return {name: replace(entry, written=written) for name, written in addresses.items()}
