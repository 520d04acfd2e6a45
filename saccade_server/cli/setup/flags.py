"""Reads the config file's keys as the flags of `serve`, from the parameters that Typer has for it."""

from dataclasses import fields
from typing import Any, get_args, get_type_hints

import typer

from saccade_server.cli.options import EyeOptions
from saccade_server.cli.serve_options import SourceOptions
from saccade_server.cli.setup.paths import resolve
from saccade_server.config import Config
from saccade_server.errors import InputError
from saccade_server.files.config_entry import ConfigEntry, as_list
from saccade_server.files.config_file import FlagKeys

SOURCE_FLAGS = [field.name for group in (SourceOptions, EyeOptions) for field in fields(group)]
PAIRED_FLAGS = ("ptz", "stream_to")  # each value is for one source, which NAME= chooses
_RENAMED_SETTINGS = {"fov": "fov_deg"}
_UNQUOTED_TYPES: dict[type, tuple[type, ...]] = {bool: (bool,), int: (int, float), float: (int, float)}
_WANTED = {bool: "true or false", int: "a whole number", float: "a number"}


def setting_of(flag: str) -> str | None:
    """The setting that this flag gives, if that is all that it does."""
    name = _RENAMED_SETTINGS.get(flag, flag)
    return name if name in Config.model_fields else None


class ServeFlags:
    """`context` is that of any command. A flag's name is that of its parameter, as in `record_format`."""

    def __init__(self, context: typer.Context) -> None:
        self._context = context
        root: Any = context.find_root().command
        serve = root.commands["serve"]
        self._annotations = get_type_hints(serve.callback)
        self._parameters = {
            parameter.name: parameter
            for parameter in serve.params
            if parameter.param_type_name == "option" and parameter.name != "config"
        }

    def file_keys(self) -> FlagKeys:
        of_server = {key: name for name in self._parameters for key in (name, self.key(name))}
        of_source = {key: setting_of(name) or name for key, name in of_server.items() if name in SOURCE_FLAGS}
        return FlagKeys(of_server, of_source)

    def key(self, name: str) -> str:
        """The flag as it is typed, with _ for - and no dashes before it."""
        typed = self._parameters[name].opts[0] if name in self._parameters else name
        return typed.lstrip("-").replace("-", "_")

    def value(self, name: str, entry: ConfigEntry) -> Any:
        """What the command would be given for this entry. No error quotes the value, which may be secret."""
        if not entry.file:
            return entry.written
        value = entry.expanded()
        if any(isinstance(item, str) and "\0" in item for item in as_list(value)):
            raise entry.mistake(f"{self.key(name)} cannot hold a NUL character")
        if name == "source":
            if type(value) not in (str, int) or value == "":
                raise entry.mistake("source needs a camera's number, or a path, address, demo or browser")
            return resolve(name, str(value), entry)
        parameter = self._parameters[name]
        value = as_list(value) if parameter.multiple else value
        # Typer would turn anything into text, and true into 1.
        allowed = (str, *_UNQUOTED_TYPES.get(self._type_of(name), ()))
        if any(type(item) not in allowed for item in (value if parameter.multiple else [value])):
            raise self._wrong_value(name, entry)
        try:
            value = parameter.process_value(self._context, value)
        except typer.BadParameter:
            raise self._wrong_value(name, entry) from None
        if "" in as_list(entry.written) and parameter.default != "":
            raise entry.mistake(f"{self.key(name)} is empty; give it a value, or remove the line")
        if parameter.multiple:
            return [resolve(name, item, entry) for item in value]
        return resolve(name, value, entry)

    def _type_of(self, name: str) -> type:
        """Of one value: `str` for `list[str] | None`."""
        kind = self._annotations[name]
        while get_args(kind):
            kind = get_args(kind)[0]
        return kind

    def _wrong_value(self, name: str, entry: ConfigEntry) -> InputError:
        parameter = self._parameters[name]
        form = f', as in "{parameter.metavar}"' if parameter.metavar else ""
        wanted = _WANTED.get(self._type_of(name), f"text in quotes{form}")
        if parameter.min is not None and parameter.max is not None:
            wanted += f" from {parameter.min} to {parameter.max}"
        if parameter.multiple:
            wanted += ", or a list of such"
        return entry.mistake(f"{self.key(name)} needs {wanted}")
