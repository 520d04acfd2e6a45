"""`saccade recognize`: name the pattern near the middle of each picture."""

import json
from typing import Annotated

import typer


def recognize(
    images: Annotated[list[str], typer.Argument(metavar="IMAGE...", help="The pictures to look at.")],
    templates: Annotated[
        str, typer.Option(metavar="DIR", help="A folder with a small picture of each pattern.")
    ],
) -> None:
    """Name and centre the pattern near the middle of each picture. Prints one JSON line a picture."""
    from saccade_server.images import read_image
    from saccade_server.targets.recognizer import Recognizer

    recognizer = Recognizer(templates)
    for name in images:
        picture = read_image(name)
        height, width = picture.shape[:2]
        match = recognizer.recognize(picture, (width - 1) / 2, (height - 1) / 2)
        found = {"label": match.label, "x": round(match.x, 2), "y": round(match.y, 2)}
        print(
            json.dumps(
                {
                    "image": name,
                    **found,
                    "confidence": round(match.confidence, 3),
                    "saccades": len(match.path),
                }
            )
        )
