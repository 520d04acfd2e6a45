"""Everything needed to set up an eye, in a form that can be sent to another process."""

from dataclasses import dataclass, field
from pathlib import Path

from saccade_server.config import Config
from saccade_server.errors import InputError
from saccade_server.eye.eye import Eye
from saccade_server.sources.demo import demo_templates, names_the_demo


@dataclass(frozen=True)
class Recipe:
    """What the shared options of `serve` and `analyze` ask for."""

    config: Config = field(default_factory=Config)
    box: tuple[float, float, float, float] | None = None  # left, top, width, height in the first frame
    target: Path | None = None
    templates: str | None = None  # a folder, or "demo"

    def __post_init__(self) -> None:
        if self.box and self.target:
            raise InputError("an eye holds one target at a time: give --lock or --target, not both")

    def build(self, source: str) -> Eye:
        """A new eye, whose events carry this source name."""
        eye = Eye(self.config, source=source)
        if self.box:
            left, top, width, height = self.box
            eye.lock(left + (width - 1) / 2, top + (height - 1) / 2, width, height)
        if self.target:
            eye.load_target(self.target)
        if names_the_demo(self.templates):
            eye.use_templates(demo_templates())
        elif self.templates:
            eye.use_templates(self.templates)
        return eye
