"""The terminal's side of `analyze` and `reframe`: standard output, progress, messages and exit status."""

import _thread
import io
import os
import signal
import sys
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import cv2

from saccade_server.batch import executors
from saccade_server.batch.destinations import check_overwrites, jobs_for
from saccade_server.batch.inputs import Input
from saccade_server.batch.job import Job, Settings
from saccade_server.batch.pipeline import warm_up_calls, warm_up_for
from saccade_server.batch.run import run_on_executor, run_serially
from saccade_server.batch.sinks import STANDARD_OUTPUT
from saccade_server.cli.console import compiling, progress, say
from saccade_server.cli.options import BatchOptions
from saccade_server.errors import InputError
from saccade_server.files.atomic import writing
from saccade_server.files.images import is_image_name
from saccade_server.outputs.pictures.encoder import check_video_name
from saccade_server.outputs.pictures.framed import PHOTO_FORMATS
from saccade_server.outputs.pictures.plot import check_plot_name
from saccade_server.outputs.tables.bids import describe_dataset
from saccade_server.outputs.tables.plain import CSV_HEADER
from saccade_server.sources import kind_of


def warn(message: str) -> None:
    say(f"warning: {message}")


def run_batch(
    inputs: Sequence[Input],
    settings: Settings,
    paths: dict[str, str | None],
    options: BatchOptions,
    config_file: Path | None,
) -> int:
    """Run a job for each input. Returns the exit status: 0 only if every job gave its results."""
    jobs = jobs_for(inputs, settings, {kind: path for kind, path in paths.items() if path is not None})
    check_overwrites(jobs, [config_file] if config_file else [])
    cv2.setNumThreads(1)  # the eye's images are too small to gain from threads
    _check_inputs(jobs, remote=bool(options.dask) or min(options.jobs or 1, len(jobs)) > 1)
    is_archive = inputs[0].in_archive or (len(jobs) > 1 and bool(jobs[0].outputs.given()))
    is_logged = is_archive and not sys.stderr.isatty()  # where no progress bar is shown
    try:
        with _interruptible(), compiling(*warm_up_calls(jobs[0])):
            _check_shared_options(jobs[0])
            states = _run(jobs, options.jobs, options.dask, is_logged)
    except BrokenPipeError:  # the reader has all it wants, as with `| head`
        return 0
    if jobs[0].dataset and states["failed"] < len(jobs):
        describe_dataset(jobs[0].dataset)
    if is_logged or states["skipped"] or (states["failed"] and len(jobs) > 1):
        say(f"{states['done']} done, {states['skipped']} already finished, {states['failed']} failed")
    return int(states["failed"] > 0)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Ctrl-C and SIGTERM unwind the block, so that unfinished files are removed."""

    def try_again(lost: "sys.UnraisableHookArgs") -> None:
        # Python drops an interrupt that lands in a destructor or a callback from C, and numba has many.
        if issubclass(lost.exc_type, KeyboardInterrupt):
            threading.Timer(0.02, _thread.interrupt_main, [signal.SIGTERM]).start()
        else:
            hook(lost)

    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    hook, sys.unraisablehook = sys.unraisablehook, try_again
    try:
        yield
    finally:
        sys.unraisablehook = hook
        signal.signal(signal.SIGTERM, handler)


def _check_inputs(jobs: Sequence[Job], remote: bool) -> None:
    piped = sum(job.spec == "-" for job in jobs)
    if piped > 1:
        raise InputError("standard input can be read only once; give - once")
    if piped and remote:
        raise InputError("workers cannot read standard input; leave out --jobs and --dask, or give a file")
    if jobs[0].settings.certificates and not any(kind_of(job.spec) == "stream" for job in jobs):
        warn("--source-cert does not apply: no source is an address")


def _check_shared_options(job: Job) -> None:
    """Report a bad option once, before any work, and not once for each input."""
    if not job.from_plan:
        job.settings.recipe.build(job.name)
    if (plan := job.outputs.plan) and plan.suffix.lower() not in ("", ".json", ".plan", ".txt"):
        raise InputError(f"--plan writes JSON, not {plan.name}; end its name in .json")
    if job.outputs.plot:
        check_plot_name(job.outputs.plot)
    for path in filter(None, (job.outputs.render, job.outputs.fovea_video)):
        check_video_name(path)
    if framed := job.outputs.framed:
        if not is_image_name(framed):
            check_video_name(framed)
        elif kind_of(job.spec) != "still":
            raise InputError(f"{job.name} is not a photo, so it gives a video; end --out in .mp4")
        elif framed.suffix.lower() not in PHOTO_FORMATS:
            raise InputError(f"cannot write the photo {framed}; end its name in .jpg, .png or .webp")


def _run(jobs: Sequence[Job], processes: int | None, cluster: str | None, is_logged: bool) -> Counter[str]:
    first = jobs[0]
    several = len(jobs) > 1
    states: Counter[str] = Counter()
    with ExitStack() as stack:
        executor = None
        if cluster:
            executor = stack.enter_context(executors.dask_cluster(cluster, warn))
        elif processes and processes > 1 and several:
            warm_up_for(first)  # once here, and not in every worker at the same time
            executor = stack.enter_context(executors.local_pool(min(processes, len(jobs))))
        stdout = stack.enter_context(_standard_output(first))
        # Events scrolling on the terminal would garble the bar, and show progress anyway.
        shown = not first.prints_events or not stdout.isatty()
        verb = "Reframing" if first.reframes else "Analysing"
        counts_inputs = several or executor is not None
        label, unit = (verb, "inputs") if counts_inputs else (first.name[-40:], "frames")
        report = stack.enter_context(progress(label, unit, shown=shown))
        if executor:
            outcomes = run_on_executor(executor, jobs, stdout, remote=bool(cluster))
        else:
            report_frames = (lambda *_: None) if several else report
            outcomes = run_serially(jobs, stdout, report_frames, threads=1 if processes else 0)
        if counts_inputs:
            report(0, len(jobs))
        for index, outcome in enumerate(outcomes):
            states[outcome.state] += 1
            if is_logged and outcome.state != "failed":  # a failure's message names the input
                state = "done" if outcome.state == "done" else "already finished"
                say(f"{jobs[index].name}: {state} ({index + 1} of {len(jobs)})")
            if outcome.state == "failed":
                say(str(outcome.message))
            elif outcome.message:
                for warning in outcome.message.split("\n"):
                    warn(warning)
            if counts_inputs:
                report(states.total(), len(jobs))
    return states


class _StdoutWriter(io.FileIO):
    """Writes `header` before the first data. `outlive_reader` ignores a broken pipe, so that files finish."""

    def __init__(self, header: bytes, outlive_reader: bool) -> None:
        super().__init__(sys.stdout.fileno(), "wb", closefd=False)
        self._header = header
        self._outlive_reader = outlive_reader

    def write(self, data: Any) -> int:
        try:
            while self._header:
                self._header = self._header[os.write(self.fileno(), self._header) :]
            return os.write(self.fileno(), data)
        except BrokenPipeError:
            if not self._outlive_reader:
                raise
            return len(data)


@contextmanager
def _standard_output(job: Job) -> Iterator[BinaryIO]:
    if not job.prints_events:
        yield io.BytesIO()
        return
    # Not sys.stdout, which would retry a failed write at exit and print a traceback.
    header = CSV_HEADER if job.settings.format == "csv" else b""
    stdout = io.BufferedWriter(_StdoutWriter(header, outlive_reader=bool(job.outputs.given())))
    try:
        yield stdout
        with writing(STANDARD_OUTPUT):
            stdout.flush()
    finally:
        with suppress(OSError):
            stdout.close()
