"""The shape of a job's crop, and the size of the picture that is made from it."""

from dataclasses import dataclass
from pathlib import Path

from saccade_server.batch.job import Job
from saccade_server.framing import Lens, largest_crop


@dataclass
class Crops:
    """The picture that is written has square pixels, though the source's may not be."""

    path: Path
    framing: str
    pixel_aspect: float
    ratio: float | None = None  # displayed width over height; by default the source's
    wanted_size: tuple[int, int] | None = None
    fixed: bool = False

    def size(self, width: int, height: int) -> tuple[int, int]:
        """The output's size, which the first frame fixes."""
        shown = width * self.pixel_aspect
        self.wanted_size = self.wanted_size or largest_crop(shown, height, self.ratio or shown / height)
        return self.wanted_size

    def lens(self, width: int, height: int) -> Lens:
        across, down = self.size(width, height)
        return Lens((width, height), across / down / self.pixel_aspect, self.framing, down, self.fixed)


def crops_of(job: Job, pixel_aspect: float) -> Crops | None:
    """None if the job writes no cropped picture."""
    size = job.settings.crop_size
    config = job.settings.recipe.config
    if path := job.outputs.fovea_video:
        return Crops(path, "full", pixel_aspect, None, size or (config.fovea_px, config.fovea_px), fixed=True)
    if path := job.outputs.framed:
        return Crops(path, config.framing, pixel_aspect, config.aspect_ratio, size)
    return None
