"""The shape of a job's crop, and the size of the picture that is made from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from saccade_server.batch.job import Job
from saccade_server.config import MAX_ASPECT, ratio_of
from saccade_server.errors import InputError
from saccade_server.files.frame import MAX_VIDEO_SIDE_PX
from saccade_server.framing import Lens, largest_crop
from saccade_server.framing.editor import Framing
from saccade_server.framing.layouts import SHAPE_TOLERANCE, Pane, has_shape, panes_of
from saccade_server.framing.plan import Plan, Shot


@dataclass
class Crops:
    """The picture that is written has square pixels, though the source's may not be."""

    framing: str
    pixel_aspect: float
    aspect: str | None = None  # by default the source's
    wanted_size: tuple[int, int] | None = None
    fixed: bool = False

    def size(self, width: int, height: int) -> tuple[int, int]:
        """The output's size, which the first frame fixes."""
        self.wanted_size = self.wanted_size or self._largest(width, height, self.aspect)
        return self.wanted_size

    @property
    def ratio(self) -> float:
        """The output's width over its height, in the frame's pixels, once its size is fixed."""
        assert self.wanted_size
        return self.wanted_size[0] / self.wanted_size[1] / self.pixel_aspect

    def lens(self, width: int, height: int) -> Lens:
        _, down = self.size(width, height)
        return Lens((width, height), self.ratio, self.framing, down, self.fixed)

    def panes(self, framing: Framing) -> Sequence[Pane]:
        return panes_of(framing.layout, framing.crops, self.size(*framing.frame_size), self.pixel_aspect)

    def plan(self, shots: list[Shot]) -> Plan:
        """The plan of these shots, which leaves out the sizes that go without saying."""
        frame_size = shots[0].frame_size
        assert frame_size
        size = self.size(*frame_size)
        shape = Fraction(*size)
        aspect = self.aspect if self.aspect and _is_shape(size, self.aspect) else None
        if not aspect and 1 / MAX_ASPECT <= shape <= MAX_ASPECT:
            aspect = f"{shape.numerator}:{shape.denominator}"
        for shot in shots:
            shot.frame_size = None if shot.frame_size == frame_size else shot.frame_size
        stated = None if size == self._largest(*frame_size, aspect) else size
        return Plan(
            aspect=aspect, size=stated, frame_size=frame_size, duration_s=shots[-1].end_s, shots=shots
        )

    def _largest(self, width: int, height: int, aspect: str | None) -> tuple[int, int]:
        shown = width * self.pixel_aspect
        return largest_crop(shown, height, ratio_of(aspect) if aspect else shown / height)


def crops_of(job: Job, pixel_aspect: float) -> Crops | None:
    """None if the job crops nothing."""
    size = job.settings.crop_size
    config = job.settings.recipe.config
    if job.outputs.fovea_video:
        return Crops("full", pixel_aspect, None, size or (config.fovea_px, config.fovea_px), fixed=True)
    return Crops(config.framing, pixel_aspect, config.aspect, size) if job.reframes else None


def crops_of_plan(plan: Plan, job: Job, pixel_aspect: float) -> Crops:
    """The job may ask for another size than the plan's, but not for another shape."""
    asked = job.settings.recipe.config.aspect if job.from_plan else None
    size = job.settings.crop_size or plan.size
    aspect = plan.aspect or asked
    if aspect and asked and abs(ratio_of(asked) / ratio_of(aspect) - 1) > SHAPE_TOLERANCE:
        raise InputError(f"its shots are for {aspect}, not {asked}; leave out --aspect, or plan again")
    if size and aspect and not _is_shape(size, aspect):
        raise InputError(f"its shots are for {aspect}, and the size {size[0]}x{size[1]} has another shape")
    if size and job.from_plan and (size[0] % 2 or size[1] % 2):
        raise InputError(f"its size {size[0]}x{size[1]} needs even numbers")
    if size and size[0] * size[1] > MAX_VIDEO_SIDE_PX**2:
        raise InputError(f"its size has more pixels than {MAX_VIDEO_SIDE_PX}x{MAX_VIDEO_SIDE_PX}")
    return Crops("full", pixel_aspect, aspect, size)


def _is_shape(size: tuple[int, int], aspect: str) -> bool:
    return has_shape((0, 0, *size), ratio_of(aspect))
