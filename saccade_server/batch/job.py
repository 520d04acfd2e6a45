"""One input's way through the eye and into its outputs."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import BinaryIO

from saccade_server.errors import InputError
from saccade_server.eye import Recipe
from saccade_server.files.atomic import atomic_write
from saccade_server.outputs.files import Create, FileSink
from saccade_server.outputs.tables.formats import table_files, table_sink
from saccade_server.sources import Source, kind_of, make_source

STILL_S, DEMO_S = 4.0, 20.0  # how long the endless sources last unless told
STANDARD_OUTPUT = Path("standard output")

Report = Callable[[int, int | None], None]  # frames done, and of about how many


@dataclass(frozen=True)
class Settings:
    """All that decides what is written, apart from the input."""

    recipe: Recipe = field(default_factory=Recipe)
    format: str = "jsonl"
    duration_s: float | None = None
    fps: float | None = None
    fovea_size: tuple[int, int] | None = None


@dataclass(frozen=True)
class Outputs:
    """Where results go. With no `table`, the events go to standard output."""

    table: Path | None = None
    plot: Path | None = None
    render: Path | None = None
    fovea_video: Path | None = None

    def given(self) -> dict[str, Path]:
        return {kind: path for kind, path in vars(self).items() if path}


@dataclass(frozen=True)
class Job:
    """One input and its outputs, in a form that can be sent to another process."""

    spec: str
    name: str
    settings: Settings
    outputs: Outputs
    receipt: Path | None = None  # where a later run looks to see that this one finished

    def files(self) -> list[Path]:
        """Every file that it writes."""
        paths = self.outputs.given()
        table = paths.pop("table", None)
        return [*(table_files(table, self.settings.format) if table else ()), *paths.values()]

    def anchored(self) -> "Job":
        """The same job for a process that works in another folder."""
        recipe, templates = self.settings.recipe, self.settings.recipe.templates
        if templates and Path(templates).exists():
            templates = str(Path(templates).absolute())
        recipe = replace(recipe, target=recipe.target and recipe.target.absolute(), templates=templates)
        on_disk = kind_of(self.spec) in ("folder", "still", "video")
        return Job(
            str(Path(self.spec).absolute()) if on_disk else self.spec,
            self.name,
            replace(self.settings, recipe=recipe),
            Outputs(**{kind: path.absolute() for kind, path in self.outputs.given().items()}),
            self.receipt and self.receipt.absolute(),
        )


def run_job(job: Job, stdout: BinaryIO, report: Report, threads: int = 0) -> str | None:
    """Write the job's outputs, all or none, and return a warning about the input if there is one."""
    settings, kind = job.settings, kind_of(job.spec)
    duration_s = settings.duration_s or {"still": STILL_S, "demo": DEMO_S}.get(kind)
    source = make_source(
        job.spec, duration_s=duration_s, seed=settings.recipe.config.seed, fps=settings.fps, threads=threads
    )
    eye = settings.recipe.build(job.name)
    with source, ExitStack() as files, ExitStack() as open_sinks:
        if source.live and not duration_s:
            raise InputError(
                f"{job.name} is live and may never end; add --duration, or use saccade serve --record"
            )
        sinks = _sinks(job, source, lambda path: files.enter_context(_staged(path)), stdout)
        for sink in sinks:
            open_sinks.enter_context(sink)
        total = _frames_expected(source, duration_s)
        for done, (image, t) in enumerate(source, 1):
            if duration_s and t >= duration_s:
                break
            try:
                glance = eye.step(image, t)
            except InputError as error:
                raise InputError(f"{job.name}: {error}") from error
            events = (eye.hello(source.fps), *glance.events) if glance.new_size else glance.events
            for sink in sinks:
                sink.see(image)
                sink.write(events)
            report(done, total)
    return source.warning


def _frames_expected(source: Source, duration_s: float | None) -> int | None:
    allowed = round(duration_s * source.fps) if duration_s and source.fps else None
    return min(filter(None, (source.frame_count, allowed)), default=None)


def _sinks(job: Job, source: Source, create: Create, stdout: BinaryIO) -> list[FileSink]:
    outputs, settings = job.outputs, job.settings
    if outputs.table:
        sinks = [table_sink(outputs.table, settings.format, create)]
    else:
        sinks = [table_sink(STANDARD_OUTPUT, settings.format, lambda _: stdout, header=False)]
    if outputs.plot:
        from saccade_server.outputs.pictures.plot import Plot

        sinks.append(Plot(outputs.plot, create))
    if outputs.render:
        from saccade_server.outputs.pictures.annotated import AnnotatedVideo

        sinks.append(AnnotatedVideo(outputs.render, create, source.pixel_aspect))
    if outputs.fovea_video:
        from saccade_server.outputs.pictures.fovea_video import FoveaVideo

        sinks.append(FoveaVideo(outputs.fovea_video, create, source.pixel_aspect, settings.fovea_size))
    return sinks


@contextmanager
def _staged(path: Path) -> Iterator[BinaryIO]:
    with atomic_write(path) as temporary:
        file = temporary.open("wb")
        try:
            yield file
        except BaseException:
            with suppress(OSError):  # on a full disk this fails too, and would hide the first error
                file.close()
            raise
        file.close()
