"""The patterns on the demo scene's signs and vehicles."""

from pathlib import Path

import numpy as np

from saccade_server.sources.demo.paint import Canvas

PATTERN_PX = 28
_INK, _PAPER = "#161616", "#f4f4f4"


def names_the_demo(templates: str | None) -> bool:
    """Whether a value of --templates asks for these patterns. A real folder of that name wins."""
    return templates == "demo" and not Path(templates).is_dir()


def demo_templates() -> dict[str, np.ndarray]:
    """Each pattern by its label: a grey picture, at the size that the scene draws it."""
    sheets = {label: Canvas(PATTERN_PX, PATTERN_PX) for label in ("anchor", "arrow", "fish", "heart", "star")}
    for sheet in sheets.values():
        sheet.box(_PAPER, 0, 0, PATTERN_PX, PATTERN_PX)
    anchor, arrow, fish, heart, star = sheets.values()

    turn = np.radians(np.arange(0, 181, 15))
    anchor.line(_INK, np.stack([14 + 9.5 * np.cos(turn), 16 + 7.5 * np.sin(turn)], -1), 3.5)
    anchor.box(_INK, 12, 5, 15.5, 24)
    anchor.box(_INK, 8, 9, 19.5, 11.5)
    anchor.disc(_INK, 14, 5, 3)

    arrow.shape(_INK, [2, 11, 14, 11, 14, 3, 26, 14, 14, 25, 14, 17, 2, 17])

    fish.shape(_INK, [2, 14, 6, 9, 11, 7, 16, 9, 19, 12, 25, 6, 25, 22, 19, 16, 16, 19, 11, 21, 6, 19])
    fish.disc(_PAPER, 8, 13, 1.5)

    heart.disc(_INK, 8.5, 10, 6)
    heart.disc(_INK, 19, 10, 6)
    heart.shape(_INK, [3.5, 13.5, 14, 10, 24, 13.5, 14, 25])

    turn, reach = np.radians(np.arange(0, 360, 36)), np.tile([13, 5.2], 5)
    star.shape(_INK, np.stack([13.75 + reach * np.sin(turn), 15 - reach * np.cos(turn)], -1))

    return {label: sheet.picture()[..., 0].copy() for label, sheet in sheets.items()}
