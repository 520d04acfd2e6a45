"""What `analyze` and `reframe` take from the config file."""

import os
from collections.abc import Callable, Sequence

import typer

from saccade_server.cli.options import EyeOptions
from saccade_server.cli.setup.layers import OptionLayers
from saccade_server.errors import InputError
from saccade_server.eye import Recipe


def batch_recipe(
    context: typer.Context, eye: EyeOptions, inputs: Sequence[str], warn: Callable[[str], None]
) -> Recipe:
    """The eye that all sources share, or that of the file's only source, or that of the input's table."""
    layers = OptionLayers(context, eye.config_file, eye)
    fitting = list(layers.tables)
    if len(fitting) > 1:
        fitting = [name for name in fitting if all(_is_source_of(layers, name, spec) for spec in inputs)]
    if len(fitting) == 1:
        return layers.recipe(fitting[0])
    if layers.tables:
        warn(f"the [sources] tables of {eye.config_file} are not used, as no single one has this input")
    return layers.recipe(None)


def _is_source_of(layers: OptionLayers, table: str, spec: str) -> bool:
    try:
        source = layers.flags.value("source", layers.tables[table]["source"])
    except (KeyError, InputError):  # another camera's password need not be set
        return False
    return source == spec or (os.path.isabs(source) and os.path.realpath(source) == os.path.realpath(spec))  # noqa: PTH117
