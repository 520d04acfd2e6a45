"""Gathers the subcommands, and turns a user's mistake into one line and a non-zero status."""

import logging
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from saccade_server import __version__
from saccade_server.cli.analyze import analyze
from saccade_server.cli.cameras import cameras
from saccade_server.cli.console import say
from saccade_server.cli.locate import locate
from saccade_server.cli.recognize import recognize
from saccade_server.cli.reframe import reframe
from saccade_server.cli.serve import serve
from saccade_server.cli.train import train
from saccade_server.errors import SaccadeError

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
for command in (serve, analyze, reframe, train, locate, recognize, cameras):
    app.command()(command)


@app.callback(invoke_without_command=True)
def _overview(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Make a camera decide where to look. Start with: saccade serve"""
    if version:
        print(f"saccade-server {__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def main() -> int:
    """Run the command line and return its exit status."""
    # No matrix here is large enough to gain from threads, and idle BLAS threads spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if logging.lastResort:  # prints warnings, unless a command sets up logging of its own
        logging.lastResort.setFormatter(logging.Formatter("saccade: %(message)s"))
    if sys.stdout is None:  # some service managers close it
        sys.stdout = Path(os.devnull).open("w")  # noqa: SIM115
    try:
        status = app(prog_name="saccade", standalone_mode=False)
        sys.stdout.flush()
    except SaccadeError as error:
        say(str(error))
        return 1
    except BrokenPipeError:
        # The reader has all it wants, as with `| head`. Python would complain again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except typer.TyperException as error:  # a usage error
        say(f"{error.format_message()} (see --help)")
        return 2
    return status if isinstance(status, int) else 0
