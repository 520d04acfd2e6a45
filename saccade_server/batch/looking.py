"""Steps a job's eye on every frame of its input."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from saccade_server.batch.crops import Crops
from saccade_server.batch.job import Job
from saccade_server.batch.reading import Reading
from saccade_server.errors import InputError
from saccade_server.events import Event, Hello
from saccade_server.eye import Eye, Glance
from saccade_server.eye.framer import LookAhead
from saccade_server.files.frame import Frame
from saccade_server.framing.flashes import without_flashes
from saccade_server.framing.lens import MAX_ENLARGEMENT
from saccade_server.sources import kind_of

ZOOM_LIMITED_SHARE = 0.25  # of the frames, from which the limit on enlargement is worth a warning


class Looked(NamedTuple):
    frame: Frame  # in a flash, the glance is at an earlier picture
    glance: Glance
    hello: Hello | None  # if the frame's size is new

    @property
    def events(self) -> Sequence[Event]:
        return (self.hello, *self.glance.events) if self.hello else self.glance.events


def eye_for(job: Job, crops: Crops | None) -> Eye:
    recipe = job.settings.recipe
    if crops:
        recipe = replace(recipe, config=recipe.config.changed({"framing": "off"}))
    eye = recipe.build(job.name)
    eye.use_snapshots(job.outputs.snapshots is not None)
    return eye


def look_at(reading: Reading, eye: Eye, job: Job) -> Iterator[Looked]:
    frames = without_flashes(reading) if job.reframes else ((timed, timed.frame) for timed in reading)
    for timed, seen in frames:
        try:
            glance = eye.step(seen, timed.t)
        except InputError as error:
            raise InputError(f"{job.name}: {error}") from error
        yield Looked(timed.frame, glance, eye.hello(reading.source.fps) if glance.new_size else None)


def look_ahead_for(job: Job, crops: Crops) -> LookAhead:
    return LookAhead(crops.lens, crops.size, job.settings.layout, still=kind_of(job.spec) == "still")


def zoom_warning(job: Job, crops: Crops, look_ahead: LookAhead) -> str | None:
    """Only for a framing that the user chose."""
    if not (job.settings.chose_framing and look_ahead.zoom_limited_share >= ZOOM_LIMITED_SHARE):
        return None
    return (
        f"in {look_ahead.zoom_limited_share:.0%} of {job.name} the shot is wider than --framing "
        f"{crops.framing}, which would enlarge the picture more than {MAX_ENLARGEMENT:g} times; "
        "a smaller --size allows a closer shot"
    )
