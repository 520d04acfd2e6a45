"""`saccade recognize`: name the pattern near the middle of each picture."""

import json
import math
import sys
from typing import Annotated, Any

import typer

from saccade_server.cli.progress import compiling
from saccade_server.errors import InputError


def recognize(
    images: Annotated[list[str], typer.Argument(metavar="IMAGE...", help="The pictures to look at.")],
    templates: Annotated[
        str,
        typer.Option(metavar="DIR", help="A small picture of each pattern; 'demo' gives the demo scene's."),
    ],
    reach: Annotated[
        int | None,
        typer.Option(metavar="PX", min=0, help="How far from the middle a pattern may lie; 24 if not given."),
    ] = None,
) -> None:
    """Name and centre the pattern near the middle of each picture. Prints one JSON line a picture."""
    from saccade_server.files.images import read_image
    from saccade_server.sources.demo import demo_templates, names_the_demo
    from saccade_server.targets.hopfield import REACH_PX, Recognizer, warm_up

    with compiling(warm_up):
        recognizer = Recognizer(demo_templates() if names_the_demo(templates) else templates)
        unread = 0
        for name in images:
            line: dict[str, Any] = {
                "image": name,
                "label": None,
                "x": None,
                "y": None,
                "confidence": 0.0,
                "saccades": 0,
            }
            try:
                picture = read_image(name)
            except InputError as error:
                line["error"] = str(error)
                print("saccade:", *str(error).splitlines(), file=sys.stderr)
                unread += 1
            else:
                middle = (picture.shape[1] - 1) / 2, (picture.shape[0] - 1) / 2
                label, x, y, confidence, path = recognizer.recognize(
                    picture, *middle, REACH_PX if reach is None else reach
                )
                line |= {"label": label, "x": round(x, 2), "y": round(y, 2), "saccades": len(path)}
                line["confidence"] = (
                    math.floor(confidence * 1000) / 1000
                )  # never rounded up past the threshold
            print(json.dumps(line), flush=True)
    if unread:
        raise typer.Exit(1)
