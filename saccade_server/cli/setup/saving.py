"""Writes the running set-up as a config file that starts it again."""

from collections.abc import Iterable, Mapping
from typing import Any

from saccade_server.cli.serve_options import ServerOptions
from saccade_server.cli.setup.flags import PAIRED_FLAGS, SOURCE_FLAGS, ServeFlags, setting_of
from saccade_server.cli.setup.layers import OptionLayers
from saccade_server.cli.setup.paths import portable
from saccade_server.cli.setup.secrets import SecretHider
from saccade_server.cli.setup.sources import StartingSources
from saccade_server.config import Config
from saccade_server.errors import UnavailableError
from saccade_server.files.config_entry import ConfigEntry, Entries, as_list
from saccade_server.files.config_file import FILE_VERSION
from saccade_server.files.variables import escape, variables_in
from saccade_server.live.feed import Feed
from saccade_server.live.service import Service
from saccade_server.live.setup import SourceSetup

Values = dict[str, Any]  # as the file has them, by key

_TABLE_FLAGS = ["source", *(name for name in SOURCE_FLAGS if not setting_of(name))]
_CLIENT_FLAGS = ("target", "templates", "detector", "labels")  # all that a client's source is started with


def describe_setup(layers: OptionLayers, starting: StartingSources, service: Service) -> str:
    """Holds only what differs from the defaults, and no secret."""
    shared = layers.entries(None)
    feeds = service.feeds
    flags = {}
    settings = {}
    for name, feed in feeds.items():
        setup = service.setups[name]
        entries = starting.entries.get(name) or _client_entries(shared, feed)
        flags[name] = _flags(layers.flags, _with_live_templates(entries, setup), _TABLE_FLAGS)
        settings[name] = _settings(feed.config, setup.start_config, entries)

    start = service.recipe.config
    top = _still_shared(_without(_settings(start, start, shared), _defaults(start)), settings.values())
    shared_flags = _flags(layers.flags, shared, [name for name in _TABLE_FLAGS if name not in PAIRED_FLAGS])
    shared_flags = _still_shared(shared_flags, flags.values())
    if "detector" not in shared_flags:
        shared_flags.pop("labels", None)  # which cannot stand alone
    defaults = vars(ServerOptions())
    server = _without(_flags(layers.flags, shared, defaults), defaults) | shared_flags
    tables = {
        name: _without(flags[name], shared_flags) | _without(settings[name], _defaults(feed.config) | top)
        for name, feed in feeds.items()
    }
    comments = _hide_secrets(top, server, tables)
    for name in feeds:
        if service.setups[name].locks_changed:
            comments.append(
                f"Changes to the locks of {name} cannot go in this file. A data folder keeps them."
            )
    return _as_toml(comments, top, server, tables)


def _client_entries(shared: Entries, feed: Feed) -> Entries:
    kept = {*_CLIENT_FLAGS, *Config.model_fields} - {"ignore", "zones"}
    return {name: entry for name, entry in shared.items() if name in kept} | {
        "source": ConfigEntry(feed.kind)
    }


def _with_live_templates(entries: Entries, setup: SourceSetup) -> Entries:
    if setup.templates == setup.start_templates:
        return entries
    others = {name: entry for name, entry in entries.items() if name != "templates"}
    return others | ({"templates": ConfigEntry("demo")} if setup.templates else {})


def _flags(flags: ServeFlags, entries: Entries, names: Iterable[str]) -> Values:
    values = {}
    for name in filter(entries.__contains__, names):
        entry = entries[name]
        forms = zip(*map(as_list, (entry.written, entry.expanded(), flags.value(name, entry))), strict=True)
        items = [
            _plain(portable(name, written, expanded, value, entry)) for written, expanded, value in forms
        ]
        if items not in ([], [""]):
            values[flags.key(name)] = items[0] if len(items) == 1 else items
    return values


def _settings(config: Config, start: Config, entries: Entries) -> Values:
    """Every setting. One that came from a variable, and has not changed, stays a reference."""
    values = {}
    for name, value in config.model_dump(mode="json").items():
        entry = entries.get(name)
        if entry and entry.variables and getattr(config, name) == getattr(start, name):
            values[name] = entry.written
        else:
            values[name] = [escape(label) for label in value] if name == "prefer" else _plain(value)
    return values


def _defaults(config: Config) -> Values:
    return Config(profile=config.profile).model_dump(mode="json") | {"profile": "default"}


def _plain(value: Any) -> Any:
    """320.0 is written as 320."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


def _without(values: Values, inherited: Mapping[str, Any]) -> Values:
    return {key: value for key, value in values.items() if value != inherited.get(key)}


def _still_shared(shared: Values, sources: Iterable[Values]) -> Values:
    """Keeps what some source still uses. TOML has no null, so a table could not take a value away."""
    own = {key: [source.get(key) for source in sources] for key in shared}
    return {key: value for key, value in shared.items() if value in own[key] and None not in own[key]}


def _hide_secrets(top: Values, server: Values, tables: dict[str, Values]) -> list[str]:
    """Changes the values in place. Returns the comments that list the variables to set."""

    def variables() -> list[str]:
        values = [value for table in (top, server, *tables.values()) for value in table.values()]
        texts = [item for value in values for item in as_list(value) if isinstance(item, str)]
        return list(dict.fromkeys(name for text in texts for name in variables_in(text)))

    hider = SecretHider(variables())
    for source, table in ((None, server), *tables.items()):
        for key, value in table.items():
            if isinstance(value, str):
                table[key] = hider.hide(key, value, source)
            elif isinstance(value, list):
                table[key] = [
                    hider.hide(key, item, source) if isinstance(item, str) else item for item in value
                ]
    listed = [f"  {name}: {hider.variables[name]}" for name in variables()]
    return listed and [
        "Set these environment variables. Give a password as it is, without %-escapes.",
        *listed,
    ]


def _as_toml(comments: list[str], top: Values, server: Values, tables: dict[str, Values]) -> str:
    import tomlkit

    def fill(table: Any, values: Values) -> Any:
        for key, value in values.items():
            table[key] = fill(tomlkit.inline_table(), value) if isinstance(value, dict) else value
        return table

    document = tomlkit.document()
    for comment in ("Start with: saccade serve --config saccade.toml", *comments):
        document.add(tomlkit.comment(comment))
    fill(document, {"version": FILE_VERSION, **top})
    if server:
        document["server"] = fill(tomlkit.table(), server)
    sources = tomlkit.table(is_super_table=True)
    for name, values in tables.items():
        sources[name] = fill(tomlkit.table(), values)
    document["sources"] = sources
    text = document.as_string()
    if any("\ud800" <= character <= "\udfff" for character in text):
        raise UnavailableError("a path of this server is not UTF-8, which a config file must be; rename it")
    return text
