"""`saccade locate`: find a trained target in pictures."""

from pathlib import Path
from typing import Annotated, Any

import typer

from saccade_server.cli.console import compiling, print_image_results


def locate(
    images: Annotated[list[str], typer.Argument(metavar="IMAGE...", help="The pictures to search.")],
    target: Annotated[
        list[Path], typer.Option(metavar="FILE", help="A target made by `saccade train`. May be repeated.")
    ],
) -> None:
    """Find trained targets in each picture. Prints one JSON line a picture and target, in order."""
    from saccade_server.files.images import read_image
    from saccade_server.targets.population.target import TrainedTarget, warm_up

    def measure(name: str) -> list[dict[str, Any]]:
        picture = read_image(name)
        guesses = [each.locate(picture) for each in trained]
        return [
            {"x": round(each.x, 2), "y": round(each.y, 2), "confidence": each.confidence, "found": each.found}
            for each in guesses
        ]

    trained = [TrainedTarget.load(path) for path in target]
    blank = {"x": None, "y": None, "confidence": 0.0, "found": False}
    blanks: list[dict[str, Any]] = (
        [{"target": str(path), **blank} for path in target] if len(target) > 1 else [blank]
    )
    with compiling(warm_up):
        print_image_results(images, blanks, measure)
