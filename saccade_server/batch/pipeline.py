"""Runs one job: reads its source, steps the eye on every frame, and writes the outputs."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from saccade_server.batch.crops import Crops, crops_of
from saccade_server.batch.job import Job
from saccade_server.batch.reading import Reading, read_input
from saccade_server.errors import InputError
from saccade_server.events import Hello
from saccade_server.eye import Eye, Glance
from saccade_server.eye.framer import LookAhead
from saccade_server.eye.warmup import first_stages, warm_ups
from saccade_server.files.atomic import atomic_write
from saccade_server.files.images import is_image_name
from saccade_server.framing.layouts import filling
from saccade_server.jit import WarmUp
from saccade_server.outputs.folders import FOLDERS
from saccade_server.outputs.pictures.annotated import AnnotatedVideo
from saccade_server.outputs.pictures.encoder import VideoSink
from saccade_server.outputs.pictures.framed import FramedPhoto, FramedVideo, colour_profile
from saccade_server.outputs.pictures.plot import Plot
from saccade_server.outputs.sink import Create, FileSink
from saccade_server.outputs.tables.formats import table_sink
from saccade_server.sources import kind_of

STANDARD_OUTPUT = Path("standard output")

OnProgress = Callable[[int, int | None], None]  # frames done, and the expected total


def warm_up_calls(job: Job) -> Sequence[WarmUp]:
    """Calls that between them load every kernel that the job needs."""
    return warm_ups(job.settings.recipe.config, *first_stages(job.settings.recipe))


def warm_up_for(job: Job) -> None:
    for warm_up in warm_up_calls(job):
        warm_up()


def run_job(job: Job, stdout: BinaryIO, report: OnProgress, threads: int = 0) -> str | None:
    """Write the job's outputs, all or none. Returns its warnings, one to a line, if it has any."""
    if kind_of(job.spec) in ("camera", "stream"):  # a live source's clock starts as it opens
        warm_up_for(job)
    with_sound = bool(job.outputs.render or job.outputs.fovea_video or job.outputs.framed)
    with read_input(job, threads, with_sound) as reading, ExitStack() as files, ExitStack() as open_sinks:
        crops = crops_of(job, reading.source.pixel_aspect)
        sinks = _sinks(job, reading, crops, lambda p: files.enter_context(_open_atomically(p)), stdout)
        videos = [sink for sink in sinks if isinstance(sink, VideoSink)]
        for sink in sinks:
            open_sinks.enter_context(sink)
        folders = [
            FOLDERS[kind](table, job.name, lambda p: files.enter_context(atomic_write(p)))
            for kind, table in job.outputs.given().items()
            if kind in FOLDERS
        ]
        eye = _eye_for(job, crops)
        for glance, hello in _glances(job, eye, reading, crops):
            events = (hello, *glance.events) if hello else glance.events
            for sink in sinks:
                sink.see(glance.picture)
                sink.write(events)
                if crops and glance.crop and isinstance(sink, FramedVideo | FramedPhoto):
                    size = crops.size(glance.width, glance.height)
                    sink.show(glance.picture, glance.t, filling(glance.crop, size), size)
            for folder in folders:
                folder.see(glance)
            reading.copy_sound(videos)
            report(glance.frame + 1, reading.frames_expected)
        for folder in folders:
            folder.finish(eye)
        reading.finish_sound(videos)
    warnings = [reading.source.warning, *(warning for sink in sinks for warning in sink.warnings)]
    return "\n".join(filter(None, warnings)) or None


def _eye_for(job: Job, crops: Crops | None) -> Eye:
    recipe = job.settings.recipe
    if crops:
        recipe = replace(recipe, config=recipe.config.changed({"framing": "off"}))
    eye = recipe.build(job.name)
    eye.use_snapshots(job.outputs.snapshots is not None)
    return eye


def _glances(
    job: Job, eye: Eye, reading: Reading, crops: Crops | None
) -> Iterator[tuple[Glance, Hello | None]]:
    """Each frame's glance, with a hello if its size is new. For a crop, the eye runs ahead of the output."""
    hellos = deque[Hello]()

    def looked_at() -> Iterator[Glance]:
        for timed in reading:
            try:
                glance = eye.step(timed.frame, timed.t)
            except InputError as error:
                raise InputError(f"{job.name}: {error}") from error
            if glance.new_size:
                hellos.append(eye.hello(reading.source.fps))
            yield glance

    glances = looked_at()
    if crops:
        glances = LookAhead(crops.lens, still=kind_of(job.spec) == "still").framed(glances)
    return ((glance, hellos.popleft() if glance.new_size else None) for glance in glances)


def _sinks(
    job: Job, reading: Reading, crops: Crops | None, create: Create, stdout: BinaryIO
) -> list[FileSink]:
    outputs = job.outputs
    source = reading.source
    sinks: list[FileSink] = []
    if outputs.table:
        sinks.append(table_sink(outputs.table, job.settings.format, create))
    elif job.prints_events:
        sinks.append(table_sink(STANDARD_OUTPUT, job.settings.format, lambda _: stdout, header=False))
    if outputs.plot:
        sinks.append(Plot(outputs.plot, create))
    if outputs.render:
        sinks.append(AnnotatedVideo(outputs.render, create, source.pixel_aspect, reading.sound))
    if crops and is_image_name(crops.path):
        sinks.append(FramedPhoto(crops.path, create, colour_profile(Path(job.spec))))
    elif crops:
        sinks.append(FramedVideo(crops.path, create, source.fps, reading.sound))
    return sinks


@contextmanager
def _open_atomically(path: Path) -> Iterator[BinaryIO]:
    with atomic_write(path) as temporary:
        file = temporary.open("wb")
        try:
            yield file
        except BaseException:
            with suppress(OSError):  # on a full disk this fails too, and would hide the first error
                file.close()
            raise
        file.close()
