"""Reads the config file's keys as the flags of `serve`, from the parameters that Typer has for it."""

from dataclasses import fields
from typing import Any

import typer

from saccade_server.cli.options import EyeOptions
from saccade_server.cli.serve_options import SourceOptions
from saccade_server.cli.setup.paths import resolve
from saccade_server.config import Config
from saccade_server.files.config_entry import ConfigEntry, as_list
from saccade_server.files.config_file import FlagKeys

SOURCE_FLAGS = [field.name for group in (SourceOptions, EyeOptions) for field in fields(group)]
_RENAMED_SETTINGS = {"fov": "fov_deg"}


def setting_of(flag: str) -> str | None:
    """The setting that this flag gives, if that is all that it does."""
    name = _RENAMED_SETTINGS.get(flag, flag)
    return name if name in Config.model_fields else None


class ServeFlags:
    """`context` is that of any command. A flag's name is that of its parameter, as in `record_format`."""

    def __init__(self, context: typer.Context) -> None:
        self._context = context
        root: Any = context.find_root().command
        self._parameters = {
            parameter.name: parameter
            for parameter in root.commands["serve"].params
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
        try:
            if isinstance(value, bool) and not parameter.is_flag:  # it would pass for the number 0 or 1
                raise typer.BadParameter("")
            value = parameter.process_value(self._context, as_list(value) if parameter.multiple else value)
        except typer.BadParameter:
            raise entry.mistake(f"{self.key(name)} needs {self._wanted(name)}") from None
        if "" in as_list(entry.written) and parameter.default != "":
            raise entry.mistake(f"{self.key(name)} is empty; give it a value, or remove the line")
        if parameter.multiple:
            return [resolve(name, item, entry) for item in value]
        return resolve(name, value, entry)

    def _wanted(self, name: str) -> str:
        parameter = self._parameters[name]
        if parameter.is_flag:
            return "true or false"
        if self._accepts(name, 1):
            number = "a number" if self._accepts(name, 1.5) else "a whole number"
            return number + (f" from {parameter.min} to {parameter.max}" if parameter.max is not None else "")
        form = f', as in "{parameter.metavar}"' if parameter.metavar else ""
        return f"text in quotes{form}" + (", or a list of such" if parameter.multiple else "")

    def _accepts(self, name: str, value: Any) -> bool:
        try:
            self._parameters[name].process_value(self._context, value)
        except (typer.BadParameter, TypeError):
            return False
        return True
