"""`saccade locate`: find a trained target in pictures."""

import json
import math
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from saccade_server.cli.progress import compiling
from saccade_server.errors import InputError


def locate(
    images: Annotated[list[str], typer.Argument(metavar="IMAGE...", help="The pictures to search.")],
    target: Annotated[Path, typer.Option(metavar="FILE", help="A target made by `saccade train`.")],
) -> None:
    """Find a trained target in each picture. Prints one JSON line a picture, in order."""
    from saccade_server.files.images import read_image
    from saccade_server.targets.population.target import TrainedTarget, warm_up

    trained, unread = TrainedTarget.load(target), 0
    with compiling(warm_up):
        for name in images:
            line: dict[str, Any] = {"image": name, "x": None, "y": None, "confidence": 0.0, "found": False}
            try:
                guess = trained.locate(read_image(name))
            except InputError as error:
                # It keeps its line, so that the others still pair with their names.
                line["error"] = str(error)
                print("saccade:", *str(error).splitlines(), file=sys.stderr)
                unread += 1
            else:
                # Rounded down, or a picture that is not found could show a confidence of 0.5.
                confidence = math.floor(guess.confidence * 1000) / 1000
                line |= {
                    "x": round(guess.x, 2),
                    "y": round(guess.y, 2),
                    "confidence": confidence,
                    "found": guess.found,
                }
            print(json.dumps(line), flush=True)
    if unread:
        raise typer.Exit(1)
