"""Reframes a file in three steps: analyse all of it, plan its shots, and read it again to render them."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from saccade_server.batch.crops import crops_of, crops_of_plan
from saccade_server.batch.job import Job, OnProgress
from saccade_server.batch.looking import eye_for, look_ahead_for, look_at, zoom_warning
from saccade_server.batch.reading import read_input
from saccade_server.batch.sinks import JobFiles
from saccade_server.batch.spool import Spool
from saccade_server.errors import InputError
from saccade_server.events import Event, Gaze, Hello
from saccade_server.framing import View
from saccade_server.framing.plan import Plan, PlanPlayer, ShotRecorder
from saccade_server.jit.pool import usable_cores
from saccade_server.numeric import clamp
from saccade_server.outputs.pictures.encoder import VideoSink
from saccade_server.outputs.sink import FileSink

MAX_DECODER_THREADS = 8  # more would only wait for the eye

Warnings = list[str | None]


def make_plan(job: Job, files: JobFiles, report: OnProgress, threads: int) -> tuple[Plan, Warnings]:
    """Also writes the job's plan and events, if it has those outputs."""
    # One core is left to the eye. Sharing it with the decoder took a third more processor time on two cores.
    threads = threads or clamp(usable_cores() - 1, 1, MAX_DECODER_THREADS)
    with ExitStack() as stack:
        views = stack.enter_context(Spool[View]())
        events = stack.enter_context(Spool[Sequence[Event]]())
        with read_input(job, threads, for_video=False) as reading:
            if table := files.table():
                stack.enter_context(table)
            crops = crops_of(job, reading.source.pixel_aspect)
            assert crops
            look_ahead = look_ahead_for(job, crops)
            for looked in look_at(reading, eye_for(job, crops), job):
                views.append(look_ahead.watch(looked.glance))
                if table:
                    events.append(looked.events)
                report(looked.glance.frame + 1, reading.frames_expected)
        look_ahead.end()
        recorder = ShotRecorder()
        for framing, _ in look_ahead.framed(((view, None) for view in views), pictures=False):
            recorder.add(framing)
        plan = crops.plan(recorder.finish(reading.source.fps))
        files.write_plan(plan)
        if table:
            _write_events(events, PlanPlayer(plan, crops.ratio), table)
    return plan, [reading.source.warning, zoom_warning(job, crops, look_ahead)]


def render_plan(job: Job, plan: Plan, files: JobFiles, report: OnProgress, threads: int) -> Warnings:
    with read_input(job, threads, for_video=True) as reading:
        with _blaming_plan(job):
            crops = crops_of_plan(plan, job, reading.source.pixel_aspect)
        sink = files.framed(reading)
        assert sink
        videos = [sink] if isinstance(sink, VideoSink) else []
        player = None
        with sink:
            for count, timed in enumerate(reading, 1):
                frame = timed.frame
                size = crops.size(frame.width, frame.height)
                player = player or PlanPlayer(plan, crops.ratio)
                with _blaming_plan(job):
                    framing = player.at(timed.t, (frame.width, frame.height))
                sink.show(frame, timed.t, crops.panes(framing), size)
                reading.copy_tracks(videos)
                report(count, reading.frames_expected)
            reading.finish_tracks(videos)
    warnings = [reading.source.warning, *sink.warnings]
    if player and player.unreached and not job.settings.duration_s:
        warnings.append(f"{job.name} ends before {player.unreached} of the plan; check that it is its plan")
    return warnings


def _write_events(frames: Spool[Sequence[Event]], player: PlanPlayer, table: FileSink) -> None:
    """Each gaze gets the crop that the video shows, which is known only now."""
    size = 0, 0
    for *events, gaze in frames:
        if events and isinstance(hello := events[0], Hello):
            size = hello.width, hello.height
        assert isinstance(gaze, Gaze)
        table.write([*events, gaze.model_copy(update={"crop": player.at(gaze.t, size).crops[0]})])


@contextmanager
def _blaming_plan(job: Job) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        plan = f"the plan {job.from_plan}" if job.from_plan else "the plan"
        raise InputError(f"{plan} does not suit {job.name}: {error}") from error
