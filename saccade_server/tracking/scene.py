"""A named thing, as it is on one frame."""

from collections.abc import Iterable
from typing import Any, NamedTuple


class Subject(NamedTuple):
    """x and y are its centre, in pixels of the frame."""

    id: int
    label: str
    x: float
    y: float
    width: float
    height: float
    confidence: float
    moving: bool = False
    preferred: bool = True  # whether its label draws the eye
    interest: float = 0.0  # by which the eye ranks those that do; only ratios between them mean anything
    speech: float = 0.0  # a face's mouth movement of late, from 0 to 1
    facing: float = 0.0  # a face's turn, from -1 (to the picture's left) to 1

    def reported(self) -> dict[str, Any]:
        """What events tell of it."""
        box = {"x": self.x, "y": self.y, "width": self.width, "height": self.height}
        rounded = {name: round(value, 2) for name, value in box.items()}
        return {"id": self.id, "label": self.label, **rounded, "confidence": round(self.confidence, 3)}


def subject_at(subjects: Iterable[Subject], x: float, y: float) -> Subject | None:
    """The smallest whose box holds a point."""
    under = [s for s in subjects if abs(x - s.x) <= s.width / 2 and abs(y - s.y) <= s.height / 2]
    return min(under, key=lambda subject: subject.width * subject.height, default=None)
