"""The config file's layout: its version, its tables, and the keys that each table takes."""

import difflib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from saccade_server.config import Config
from saccade_server.errors import InputError
from saccade_server.files.config_entry import ConfigEntry, Entries
from saccade_server.files.redact import redact
from saccade_server.files.toml_file import KeyPath, TomlFile

FILE_VERSION = 2
MAX_SOURCE_NAME_CHARACTERS = 100
TABLES = ("server", "sources")

# The places in the file, worded for messages.
_TOP = "above the first table"
_SERVER = "in [server]"
_SOURCE = "in [sources.NAME]"


class FlagKeys(NamedTuple):
    """The keys that are flags of `serve`. Each maps every spelling to the key's one name."""

    of_server: Mapping[str, str]
    of_source: Mapping[str, str]


class ConfigFile:
    """Checks the keys and not the values. Without `flags`, only the top level is read."""

    def __init__(self, path: Path, flags: FlagKeys | None = None) -> None:
        self._file = TomlFile(path, "config file")
        settings = {name: name for name in Config.model_fields}
        self._keys: dict[str, Mapping[str, str]] = {
            _TOP: settings | {key: key for key in ("version", *TABLES)}
        }
        if flags:
            self._keys[_SERVER] = flags.of_server
            self._keys[_SOURCE] = {**flags.of_source, **settings, "source": "source"}
        self.version = self._read_version()
        self.settings = self._read_table(self._file.values, (), _TOP)
        self.settings.pop("version", None)
        self.server: Entries = {}
        self.sources: dict[str, Entries] = {}
        self.headers: Entries = {}  # of each source's table
        server = self._pop_table("server")
        sources = self._pop_table("sources")
        if flags and server:
            self.server = self._read_table(server.written, server.keys, _SERVER)
        if flags and sources:
            for name, table in sources.written.items():
                self._read_source(name, ConfigEntry(table, self._file, (*sources.keys, name)))

    def _read_version(self) -> int:
        keys = {key.lower(): key for key in self._file.values}
        if "version" not in keys:
            return FILE_VERSION if keys.keys() & TABLES else 1
        entry = ConfigEntry(self._file.values[keys["version"]], self._file, (keys["version"],))
        try:
            version = float(entry.written)  # other numbers may be in quotes too
        except (ValueError, TypeError, OverflowError):
            version = 0
        if version >= FILE_VERSION + 1:
            raise entry.mistake(
                f"this release reads up to version {FILE_VERSION}, not {version:g}, so upgrade"
            )
        if version not in (1, FILE_VERSION):
            raise entry.mistake(f"version must be 1 or {FILE_VERSION}")
        return int(version)

    def _pop_table(self, name: str) -> ConfigEntry | None:
        entry = self.settings.pop(name, None)
        header = "[server]" if name == "server" else "[sources.NAME]"
        if entry and not isinstance(entry.written, dict):
            raise entry.mistake(f"{name} must be a table; begin it with {header}, in single brackets")
        if entry and self.version == 1:
            raise entry.mistake(f"version 1 has no {header}; write version = {FILE_VERSION}")
        return entry

    def _read_source(self, name: str, header: ConfigEntry) -> None:
        if not isinstance(header.written, dict):
            raise header.mistake('each source is a table; write [sources.NAME], and source = "..." below it')
        if not (name.isprintable() and 0 < len(name) <= MAX_SOURCE_NAME_CHARACTERS) or "://" in name:
            rule = f"1 to {MAX_SOURCE_NAME_CHARACTERS} printable characters, and no address"
            raise header.mistake(f"a source's name must be {rule}")
        self.headers[name] = header
        self.sources[name] = self._read_table(header.written, header.keys, _SOURCE)

    def _read_table(self, table: dict[str, Any], keys: KeyPath, place: str) -> Entries:
        entries: Entries = {}
        for spelt, value in table.items():
            entry = ConfigEntry(value, self._file, (*keys, spelt), expands=self.version > 1)
            key = spelt.lower().replace("-", "_") if self.version > 1 else spelt.lower()
            if not (name := self._keys[place].get(key)):
                raise self._unknown_key(key.replace("-", "_"), entry, place)
            if name in entries:
                first = self._file.line_of(entries[name].keys)
                raise entry.mistake(f"{name} is set twice, here and on line {first}; keep one")
            entries[name] = entry
        return entries

    def _unknown_key(self, key: str, entry: ConfigEntry, place: str) -> InputError:
        shown = repr(redact(entry.keys[-1])[:60])
        everywhere = {known for keys in self._keys.values() for known in keys}
        is_table = isinstance(entry.written, dict)
        close = difflib.get_close_matches(key[:60], everywhere, n=1)
        if is_table and place == _TOP and close == ["source"]:
            close = ["sources"]
        if is_table and not (close and close[0] in (*TABLES, "zones")):
            advice = f"the tables are [server] and [sources.NAME], and shared settings go {_TOP}"
            if place == _SOURCE:
                advice = 'put a name that has a dot in quotes, as in [sources."cam.1"]'
            return entry.mistake(f"there is no table {shown}; {advice}")
        nearest = (close or difflib.get_close_matches(key[:60], self._keys[place], n=1, cutoff=0))[0]
        what = "setting" if place == _TOP and not is_table else "key"
        if nearest in self._keys[place]:
            return entry.mistake(f"there is no {what} {shown}; the nearest is {nearest!r}")
        home = " or ".join(other for other, keys in self._keys.items() if nearest in keys)
        if nearest in TABLES:
            home = "in a header of its own: [server] or [sources.NAME]"
        if self.version == 1:
            home += f", with version = {FILE_VERSION}"
        if nearest == key:
            return entry.mistake(f"{shown} does not belong {place}; put it {home}")
        return entry.mistake(f"there is no {what} {shown}; the nearest is {nearest!r}, which belongs {home}")
