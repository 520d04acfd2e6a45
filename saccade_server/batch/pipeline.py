"""Runs one job: reads its source, steps the eye on every frame, and writes the outputs."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import BinaryIO

from saccade_server.batch.crops import crops_of
from saccade_server.batch.job import Job, OnProgress
from saccade_server.batch.looking import Looked, eye_for, look_ahead_for, look_at, zoom_warning
from saccade_server.batch.plan_file import read_plan
from saccade_server.batch.reading import Reading, read_input
from saccade_server.batch.reframing import Warnings, make_plan, render_plan
from saccade_server.batch.sinks import JobFiles
from saccade_server.eye.framer import LookAhead
from saccade_server.eye.warmup import first_stages, warm_ups
from saccade_server.framing.editor import Framing
from saccade_server.framing.plan import ShotRecorder
from saccade_server.jit import WarmUp
from saccade_server.outputs.folders import FOLDERS
from saccade_server.outputs.pictures.annotated import AnnotatedVideo
from saccade_server.outputs.pictures.encoder import VideoSink
from saccade_server.outputs.pictures.plot import Plot
from saccade_server.outputs.sink import FileSink
from saccade_server.sources import kind_of

READ_ONCE = ("camera", "stream", "pipe")  # these kinds of source have no future to see


def warm_up_calls(job: Job) -> Sequence[WarmUp]:
    """Calls that between them load every kernel that the job needs."""
    return () if job.from_plan else warm_ups(job.settings.recipe.config, *first_stages(job.settings.recipe))


def warm_up_for(job: Job) -> None:
    for warm_up in warm_up_calls(job):
        warm_up()


def run_job(job: Job, stdout: BinaryIO, report: OnProgress, threads: int = 0) -> str | None:
    """Write the job's outputs, all or none. Returns its warnings, one to a line, if it has any."""
    with JobFiles(job, stdout) as files:
        if job.from_plan:
            warnings = render_plan(job, read_plan(job.from_plan), files, report, threads)
        elif job.reframes and kind_of(job.spec) not in READ_ONCE:
            passes = 2 if job.outputs.framed else 1
            plan, warnings = make_plan(job, files, _part_of(report, 0, passes), threads)
            if job.outputs.framed:
                warnings += render_plan(job, plan, files, _part_of(report, 1, passes), threads)
        else:
            warnings = _run_in_one_pass(job, files, report, threads)
    return "\n".join(dict.fromkeys(filter(None, warnings))) or None


def _part_of(report: OnProgress, index: int, passes: int) -> OnProgress:
    """Each pass fills its share of one bar."""
    return lambda done, total: report((index * total + done) // passes if total else done, total)


def _run_in_one_pass(job: Job, files: JobFiles, report: OnProgress, threads: int) -> Warnings:
    outputs = job.outputs
    if kind_of(job.spec) in ("camera", "stream"):  # a live source's clock starts as it opens
        warm_up_for(job)
    for_video = bool(outputs.render or outputs.fovea_video or outputs.framed)
    with read_input(job, threads, for_video) as reading, ExitStack() as open_sinks:
        crops = crops_of(job, reading.source.pixel_aspect)
        look_ahead = look_ahead_for(job, crops) if crops else None
        framed = files.framed(reading)
        sinks = [
            open_sinks.enter_context(sink) for sink in (*_event_sinks(job, files, reading), framed) if sink
        ]
        videos = [sink for sink in sinks if isinstance(sink, VideoSink)]
        folders = [
            FOLDERS[kind](table, job.name, files.path)
            for kind, table in outputs.given().items()
            if kind in FOLDERS
        ]
        recorder = ShotRecorder() if outputs.plan else None
        eye = eye_for(job, crops)
        for framing, looked in _framed(look_at(reading, eye, job), look_ahead):
            for sink in sinks:
                sink.see(looked.frame)
                sink.write(looked.events)
            if framing and crops and framed:
                framed.show(looked.frame, framing.t, crops.panes(framing), crops.size(*framing.frame_size))
            if framing and recorder:
                recorder.add(framing)
            for folder in folders:
                folder.see(looked.glance)
            reading.copy_tracks(videos)
            report(looked.glance.frame + 1, reading.frames_expected)
        for folder in folders:
            folder.finish(eye)
        reading.finish_tracks(videos)
    if crops and recorder:
        files.write_plan(crops.plan(recorder.finish(reading.source.fps)))
    warnings = [reading.source.warning, *(warning for sink in sinks for warning in sink.warnings)]
    return [*warnings, zoom_warning(job, crops, look_ahead)] if crops and look_ahead else warnings


def _framed(
    frames: Iterator[Looked], look_ahead: LookAhead | None
) -> Iterator[tuple[Framing | None, Looked]]:
    """For a crop, the eye runs ahead of the output."""
    if look_ahead is None:
        yield from ((None, looked) for looked in frames)
        return
    watched = ((look_ahead.watch(looked.glance), looked) for looked in frames)
    for framing, looked in look_ahead.framed(watched, pictures=True):
        looked.glance.crop = framing.crops[0]
        yield framing, looked


def _event_sinks(job: Job, files: JobFiles, reading: Reading) -> Iterator[FileSink | None]:
    yield files.table()
    if path := job.outputs.plot:
        yield Plot(path, files.create)
    if path := job.outputs.render:
        yield AnnotatedVideo(path, files.create, reading.source.pixel_aspect, reading.extras)
