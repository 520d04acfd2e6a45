"""Opens the sources that `serve` starts with, each with its own options and head."""

from contextlib import AbstractContextManager
from dataclasses import replace

from saccade_server.cli.serve_options import SourceOptions
from saccade_server.cli.setup.blame import blaming
from saccade_server.cli.setup.layers import OptionLayers
from saccade_server.cli.setup.streams import pair_streams, receivers_in
from saccade_server.errors import InputError, SourceError
from saccade_server.files.config_entry import ConfigEntry, Entries, as_list
from saccade_server.live.naming import (
    SourceArgument,
    can_turn,
    check_head,
    name_sources,
    pair_heads,
    split_address,
)
from saccade_server.live.service import Service
from saccade_server.live.setup import SourcePlan
from saccade_server.ptz import Autotracker, make_head
from saccade_server.ptz.pilot import NO_EGO_MOTION

# What is first used as a source is opened.
_OPENED = ("source", "source_cert", "target", "templates", "detector", "labels", "prefer", "lock")


class StartingSources:
    """`arguments` are from the command line, or from SACCADE_SOURCES, which the file's list replaces."""

    def __init__(self, layers: OptionLayers, arguments: list[str]) -> None:
        self.entries: dict[str, Entries] = {}  # of each source, with its own `source`, `ptz` and `stream_to`
        self._layers = layers
        self._notes: list[str] = []
        self._from_file = layers.tables_in_use(arguments)
        if layers.tables and layers.origin("sources") != "COMMANDLINE":
            arguments = self._from_file
        sources = [self._table_source(text) if text in self._from_file else text for text in arguments]
        heads = self._shared_heads(sources)
        self._is_bare = not sources and not heads
        with layers.blaming(None, "ptz"):
            specs, addresses = pair_heads([head for head, _ in heads], sources)
        by_address = {split_address(head)[1]: entry for head, entry in heads}
        paired = {name: by_address[address] for name, address in addresses.items()}
        self._streams = pair_streams(layers, list(specs))
        self._plans = [self._plan(name, spec, paired.get(name)) for name, spec in specs.items()]

    def open(self, service: Service) -> list[str]:
        """Returns notes for the user. If no source is named and camera 0 does not open, the demo runs."""
        notes = self._notes
        with self.blaming(*_OPENED):
            try:
                service.open_sources(self._plans)
            except SourceError as error:
                if not self._is_bare:
                    raise
                self.entries.clear()
                if streams := self._streams.get(self._plans[0].name):
                    self._streams["demo"] = streams
                self._plans = [self._plan("demo", "demo", None)]
                service.open_sources(self._plans)
                notes.append(f"{error}. Running the demo instead.")
        sized = [service.feeds[plan.name].kind for plan in self._plans if plan.camera_size]
        if sized and "camera" not in sized:
            notes.append("--camera-size does not apply: no source is a camera")
        trusting = [service.feeds[plan.name].kind for plan in self._plans if plan.certificates]
        if trusting and "stream" not in trusting:
            notes.append("--source-cert does not apply: no source is an address")
        return notes

    def blaming(self, *names: str) -> AbstractContextManager[None]:
        suspects = [(name, own[name]) for own in self.entries.values() for name in names if name in own]
        return blaming(self._layers.flags, suspects)

    def _table_source(self, name: str) -> SourceArgument:
        layers = self._layers
        if layers.file and "source" not in layers.tables[name]:
            advice = 'add source = 0 for a camera, or source = "ADDRESS"'
            raise layers.file.headers[name].mistake(f"the table of {name} has no source; {advice}")
        return name, layers.flags.value("source", layers.tables[name]["source"])

    def _shared_heads(self, sources: list[SourceArgument]) -> list[tuple[str, ConfigEntry]]:
        """Each [NAME=]ADDRESS of --ptz or [server], with an entry that holds only its address."""
        layers = self._layers
        running = name_sources(sources)
        if not (entry := layers.entries(None).get("ptz")):
            return []
        heads = []
        for written, head in zip(as_list(entry.written), layers.flags.value("ptz", entry), strict=True):
            name, address = split_address(head)
            if name in layers.tables and name not in running:
                continue
            own = replace(entry, written=split_address(written)[1])
            heads.append((head, own if own.expanded() == address else ConfigEntry(address)))
        return heads

    def _plan(self, name: str, spec: str, paired_head: ConfigEntry | None) -> SourcePlan:
        layers = self._layers
        layers.check_source(name)
        entries = self.entries[name] = layers.entries(name)
        if name not in self._from_file:
            entries["source"] = ConfigEntry(spec)
        options = layers.options(SourceOptions, name)
        recipe = layers.recipe(name)
        plan = SourcePlan(name, spec, recipe, options.parse_size(), options.fps, options.source_cert)
        entries.pop("stream_to", None)
        if streams := self._streams.get(name):
            entries["stream_to"] = streams
            plan = replace(plan, receivers=receivers_in(layers.flags, streams))

        # A flag replaces only the head of the source that it turns, so the other tables keep theirs.
        head = layers.tables.get(name, {}).get("ptz")
        if paired_head and (not head or layers.origin("ptz") != "DEFAULT"):
            head = paired_head
        entries.pop("ptz", None)
        if not head or not (addresses := as_list(layers.flags.value("ptz", head))):
            return plan
        if len(addresses) > 1:
            raise head.mistake(f"{name} is given two heads; keep one")
        if head is not paired_head and name not in self._from_file and not can_turn(addresses[0], spec):
            self._notes.append(f"the head in the table of {name} is not used, as it cannot turn this source")
            return plan
        entries["ptz"] = head
        with blaming(layers.flags, [("ptz", head)], certain=True):
            check_head(addresses[0], name, spec)
            if not recipe.config.periphery:
                raise InputError(f"{name} cannot have a head: {NO_EGO_MOTION}")
            return replace(
                plan, autotracker=Autotracker(make_head(addresses[0], seed=recipe.config.seed), name)
            )
