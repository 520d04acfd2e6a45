"""Runs one job: reads its source, steps the eye on every frame, and writes the outputs."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import av

from saccade_server.batch.crops import Crops, crops_of
from saccade_server.batch.job import Job
from saccade_server.errors import InputError, SourceError
from saccade_server.events import Hello
from saccade_server.eye import Eye, Glance
from saccade_server.eye.framer import LookAhead
from saccade_server.eye.warmup import first_stages, warm_ups
from saccade_server.files.atomic import atomic_write
from saccade_server.files.images import is_image_name
from saccade_server.jit import WarmUp
from saccade_server.outputs.folders import FOLDERS
from saccade_server.outputs.pictures.annotated import AnnotatedVideo
from saccade_server.outputs.pictures.encoder import VideoSink
from saccade_server.outputs.pictures.framed import FramedPhoto, FramedVideo, colour_profile
from saccade_server.outputs.pictures.plot import Plot
from saccade_server.outputs.pictures.sound import AudioPacket, Soundtrack
from saccade_server.outputs.sink import Create, FileSink
from saccade_server.outputs.tables.formats import table_sink
from saccade_server.sources import Source, kind_of, make_source

DEFAULT_DURATION_S = {"still": 4.0, "demo": 20.0}  # for the sources that never end
SOUND_LAG_S = 2.0  # a file may store sound this far behind its picture
STANDARD_OUTPUT = Path("standard output")

OnProgress = Callable[[int, int | None], None]  # frames done, and the expected total


def warm_up_calls(job: Job) -> Sequence[WarmUp]:
    """Calls that between them load every kernel that the job needs."""
    return warm_ups(job.settings.recipe.config, *first_stages(job.settings.recipe))


def warm_up_for(job: Job) -> None:
    for warm_up in warm_up_calls(job):
        warm_up()


def run_job(job: Job, stdout: BinaryIO, report: OnProgress, threads: int = 0) -> str | None:
    """Write the job's outputs, all or none, and return a warning about the input if there is one."""
    settings = job.settings
    kind = kind_of(job.spec)
    duration_s = settings.duration_s or DEFAULT_DURATION_S.get(kind)
    source = make_source(
        job.spec,
        duration_s=duration_s,
        seed=settings.recipe.config.seed,
        fps=settings.fps,
        threads=threads,
        sound=bool(job.outputs.render or job.outputs.fovea_video or job.outputs.framed),
        certificates=settings.certificates,
    )
    if kind in ("camera", "stream"):  # a live source's clock starts as it opens, so load kernels first
        warm_up_for(job)
    with source, ExitStack() as files, ExitStack() as open_sinks:
        if source.live:
            duration_s = duration_s or source.usual_duration_s
            if not duration_s:
                advice = "add --duration, or use saccade serve --record"
                raise InputError(f"{job.name} is live and may never end; {advice}")
        crops = crops_of(job, source.pixel_aspect)
        sound = Soundtrack(source.sound, duration_s) if source.sound else None
        sinks = _sinks(job, source, crops, sound, lambda p: files.enter_context(_open_atomically(p)), stdout)
        for sink in sinks:
            open_sinks.enter_context(sink)
        folders = [
            FOLDERS[kind](table, job.name, lambda p: files.enter_context(atomic_write(p)))
            for kind, table in job.outputs.given().items()
            if kind in FOLDERS
        ]
        total = _frames_expected(source, duration_s)
        eye = _eye_for(job, crops)
        for glance, hello in _glances(job, eye, source, crops, duration_s):
            events = (hello, *glance.events) if hello else glance.events
            for sink in sinks:
                sink.see(glance.picture)
                sink.write(events)
            for folder in folders:
                folder.see(glance)
            if sound:
                _write_sound(sound, source.take_sound(), sinks)
            report(glance.frame + 1, total)
        for folder in folders:
            folder.finish(eye)
        if sound:
            _write_sound(sound, [*_remaining_sound(source, sound), None], sinks)  # None flushes the encoder
    return source.warning


def _eye_for(job: Job, crops: Crops | None) -> Eye:
    recipe = job.settings.recipe
    if crops:
        recipe = replace(recipe, config=recipe.config.changed({"framing": "off"}))
    eye = recipe.build(job.name)
    eye.use_snapshots(job.outputs.snapshots is not None)
    return eye


def _glances(
    job: Job, eye: Eye, source: Source, crops: Crops | None, duration_s: float | None
) -> Iterator[tuple[Glance, Hello | None]]:
    """Each frame's glance, with a hello if its size is new. For a crop, the eye runs ahead of the output."""
    hellos = deque[Hello]()

    def looked_at() -> Iterator[Glance]:
        for timed in source:
            if duration_s and timed.t >= duration_s:
                return
            try:
                glance = eye.step(timed.frame, timed.t)
            except InputError as error:
                raise InputError(f"{job.name}: {error}") from error
            if glance.new_size:
                hellos.append(eye.hello(source.fps))
            yield glance

    glances = looked_at()
    if crops:
        glances = LookAhead(crops.lens, still=kind_of(job.spec) == "still").framed(glances)
    return ((glance, hellos.popleft() if glance.new_size else None) for glance in glances)


def _remaining_sound(source: Source, sound: Soundtrack) -> list[av.Packet]:
    """The sound after the last frame. If --duration cut the video short, read on to that time's sound."""
    packets = source.take_sound()
    until_s = sound.until_s
    while until_s and not (packets and (packets[-1].pts or 0) * packets[-1].time_base >= until_s):
        timed = None
        with suppress(SourceError):  # a fault beyond the duration spoils nothing
            timed = source.read()
        packets += source.take_sound()
        if timed is None or timed.t > until_s + SOUND_LAG_S:
            break
    return packets


def _write_sound(sound: Soundtrack, packets: Sequence[av.Packet | None], sinks: list[FileSink]) -> None:
    audio = [AudioPacket(sound.stream, packet) for packet in packets]
    for sink in sinks:
        if isinstance(sink, VideoSink):
            sink.write_sound(audio)


def _frames_expected(source: Source, duration_s: float | None) -> int | None:
    allowed = round(duration_s * source.fps) if duration_s and source.fps else None
    return min(filter(None, (source.frame_count, allowed)), default=None)


def _sinks(
    job: Job, source: Source, crops: Crops | None, sound: Soundtrack | None, create: Create, stdout: BinaryIO
) -> list[FileSink]:
    outputs = job.outputs
    sinks: list[FileSink] = []
    if outputs.table:
        sinks.append(table_sink(outputs.table, job.settings.format, create))
    elif job.prints_events:
        sinks.append(table_sink(STANDARD_OUTPUT, job.settings.format, lambda _: stdout, header=False))
    if outputs.plot:
        sinks.append(Plot(outputs.plot, create))
    if outputs.render:
        sinks.append(AnnotatedVideo(outputs.render, create, source.pixel_aspect, sound))
    if crops and is_image_name(crops.path):
        sinks.append(FramedPhoto(crops.path, create, crops.size, colour_profile(Path(job.spec))))
    elif crops:
        sinks.append(FramedVideo(crops.path, create, crops.size, sound))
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
