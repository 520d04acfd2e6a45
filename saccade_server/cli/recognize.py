"""`saccade recognize`: name the pattern near the middle of each picture."""

from typing import Annotated, Any

import typer

from saccade_server.cli.console import compiling, print_image_results
from saccade_server.cli.options import only_templates


def recognize(
    images: Annotated[list[str], typer.Argument(metavar="IMAGE...", help="The pictures to look at.")],
    templates: Annotated[
        list[str],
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

    def measure(name: str) -> list[dict[str, Any]]:
        picture = read_image(name)
        middle = (picture.shape[1] - 1) / 2, (picture.shape[0] - 1) / 2
        reach_px = REACH_PX if reach is None else reach
        label, x, y, confidence, path = recognizer.recognize(picture, *middle, reach_px)
        place = {"x": round(x, 2), "y": round(y, 2)}
        return [{"label": label, **place, "confidence": confidence, "saccades": len(path)}]

    folder = only_templates(templates)
    with compiling(warm_up):
        recognizer = Recognizer(demo_templates() if names_the_demo(folder) else folder)
        blank = {"label": None, "x": None, "y": None, "confidence": 0.0, "saccades": 0}
        print_image_results(images, [blank], measure)
