"""A lock's last search, as plain data for the viewer to draw."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LockTrace:
    """The last frame's search, in frame pixels."""

    path: list[tuple[float, float]]
    votes: list[tuple[float, float, float]]  # x, y and a weight in 0..1; at most 200
