"""Decides which value wins: a flag, the environment, a source's table, [server], then the top level."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import typer

from saccade_server.cli.options import EyeOptions
from saccade_server.cli.serve_options import SourceOptions
from saccade_server.cli.setup.blame import blaming
from saccade_server.cli.setup.flags import PAIRED_FLAGS, ServeFlags, setting_of
from saccade_server.config import Config, lower_case
from saccade_server.files.config_entry import ConfigEntry, Entries, as_list, build_config
from saccade_server.files.config_file import ConfigFile

if TYPE_CHECKING:
    from saccade_server.eye import Recipe

Group = TypeVar("Group")


class OptionLayers:
    """`groups` are the command's dataclasses of options. For `source`, None gives what all sources share."""

    def __init__(self, context: typer.Context, path: Path | None, *groups: Any) -> None:
        self.flags = ServeFlags(context)
        self.file = ConfigFile(path, self.flags.file_keys()) if path else None
        self.tables = self.file.sources if self.file else {}
        self._context = context
        self._given = {
            name: ConfigEntry(value)
            for group in groups
            for name, value in vars(group).items()
            if self.origin(name) != "DEFAULT" and name != "config"
        }

    def origin(self, name: str) -> str:
        """Where the command got this parameter: COMMANDLINE, ENVIRONMENT or DEFAULT."""
        origin = self._context.get_parameter_source(name)
        return origin.name if origin else "DEFAULT"

    def tables_in_use(self, arguments: Sequence[str] | None) -> list[str]:
        """The tables whose `source` is wanted. Sources on the command line replace the file's list."""
        if self.origin("sources") != "COMMANDLINE":
            return list(self.tables)
        return [name for name in arguments or () if "source" in self.tables.get(name, ())]

    def entries(self, source: str | None) -> Entries:
        """The winning entry of each flag and setting. A flag that gives a setting has the setting's name."""
        merged = dict(self.file.settings) if self.file else {}
        _add_flags(merged, self.file.server if self.file else {})
        if source is not None:
            merged |= self.tables.get(source, {})
        _add_flags(merged, self._given)
        return merged

    def config(self, source: str | None) -> Config:
        entries = self.entries(source)
        return build_config(Config, {name: entries[name] for name in entries if name in Config.model_fields})

    def options(self, kind: type[Group], source: str | None = None) -> Group:
        """Leaves out the settings, which `config` gives, and the flags that must be paired with a source."""
        entries = self.entries(source)
        names = [name for name in vars(kind()) if name in entries and not setting_of(name)]
        names = [name for name in names if name not in PAIRED_FLAGS]
        return kind(**{name: self.flags.value(name, entries[name]) for name in names})

    def check_source(self, source: str | None) -> None:
        """Find the mistakes that need none of the slow imports."""
        self.config(source)
        self.options(EyeOptions, source)
        options = self.options(SourceOptions, source)
        with self.blaming(source, "camera_size", "fps"):
            options.check()

    def recipe(self, source: str | None) -> "Recipe":
        config = self.config(source)
        eye = self.options(EyeOptions, source)
        with self.blaming(source, "lock", "target", "templates", "detector", "labels"):
            return eye.recipe(config)

    def blaming(self, source: str | None, *names: str) -> AbstractContextManager[None]:
        """Adds the file's line to an error that the block raises about one of these flags."""
        entries = self.entries(source)
        suspects = [(name, entries[name]) for name in names if name in entries]
        return blaming(self.flags, suspects, certain=len(names) == 1)


def _add_flags(merged: Entries, flags: Entries) -> None:
    for name, entry in flags.items():
        if name == "prefer" and all(isinstance(labels, str) for labels in as_list(entry.written)):
            entry = replace(entry, written=",".join(as_list(entry.written)))
        merged[setting_of(name) or name] = entry
    if "aspect" in flags and "framing" not in flags:
        framing = merged.get("framing")
        if not framing or lower_case(framing.expanded()) == "off":
            merged["framing"] = ConfigEntry("full")
