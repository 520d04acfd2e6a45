"""`saccade locate`: find a trained target in pictures."""

from pathlib import Path
from typing import Annotated, Any

import typer

from saccade_server.cli.console import compiling, print_image_results


def locate(
    images: Annotated[list[str], typer.Argument(metavar="IMAGE...", help="The pictures to search.")],
    target: Annotated[Path, typer.Option(metavar="FILE", help="A target made by `saccade train`.")],
) -> None:
    """Find a trained target in each picture. Prints one JSON line a picture, in order."""
    from saccade_server.files.images import read_image
    from saccade_server.targets.population.target import TrainedTarget, warm_up

    def measure(name: str) -> dict[str, Any]:
        guess = trained.locate(read_image(name))
        place = {"x": round(guess.x, 2), "y": round(guess.y, 2)}
        return {**place, "confidence": guess.confidence, "found": guess.found}

    trained = TrainedTarget.load(target)
    with compiling(warm_up):
        print_image_results(images, {"x": None, "y": None, "confidence": 0.0, "found": False}, measure)
