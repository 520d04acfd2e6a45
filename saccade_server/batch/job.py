"""A job: one input, its settings and the paths of its outputs."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

from saccade_server.eye import Recipe
from saccade_server.framing.layouts import LayoutRule
from saccade_server.outputs.tables.formats import table_files
from saccade_server.sources import kind_of

OnProgress = Callable[[int, int | None], None]  # frames done, and the expected total


@dataclass(frozen=True)
class Settings:
    """Everything but the input that affects the results. Its repr is part of a receipt's fingerprint."""

    recipe: Recipe = field(default_factory=Recipe)
    format: str = "jsonl"
    duration_s: float | None = None
    fps: float | None = None
    crop_size: tuple[int, int] | None = None  # of the fovea video, or of the reframed one
    certificates: Path | None = None
    wants_events: bool = True  # on standard output, if there is no table
    layout: LayoutRule = "fill"
    chose_framing: bool = False  # the framing is the user's, and not a default


@dataclass(frozen=True)
class Outputs:
    table: Path | None = None
    plot: Path | None = None
    render: Path | None = None
    fovea_video: Path | None = None
    framed: Path | None = None  # what `reframe` makes: a video or a photo
    plan: Path | None = None
    # These name a table, and the pictures go beside it.
    visits: Path | None = None
    snapshots: Path | None = None

    def given(self) -> dict[str, Path]:
        return {kind: path for kind, path in vars(self).items() if path}


@dataclass(frozen=True)
class Job:
    """One input and its outputs, in a form that can be sent to another process."""

    spec: str
    name: str
    settings: Settings
    outputs: Outputs
    receipt: Path | None = None  # the file that tells a later run that this job finished
    dataset: Path | None = None  # the BIDS dataset that its table is part of
    from_plan: Path | None = None  # the plan to render, in place of looking

    @property
    def reframes(self) -> bool:
        return bool(self.outputs.framed or self.outputs.plan)

    @property
    def prints_events(self) -> bool:
        return self.settings.wants_events and not self.outputs.table

    def files(self) -> list[Path]:
        """Every file that the job writes."""
        paths = self.outputs.given()
        table = paths.pop("table", None)
        return [*(table_files(table, self.settings.format) if table else ()), *paths.values()]

    def absolute(self) -> "Job":
        """The same job with absolute paths, for a worker with another working directory."""
        settings = self.settings
        certificates = settings.certificates and settings.certificates.absolute()
        on_disk = kind_of(self.spec) in ("folder", "still", "video", "pipe")
        return Job(
            str(Path(self.spec).absolute()) if on_disk else self.spec,
            self.name,
            replace(settings, recipe=settings.recipe.absolute(), certificates=certificates),
            Outputs(**{kind: path.absolute() for kind, path in self.outputs.given().items()}),
            self.receipt and self.receipt.absolute(),
            from_plan=self.from_plan and self.from_plan.absolute(),
        )
