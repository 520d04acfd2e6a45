"""Everything needed to set up an eye, in a form that can be sent to another process."""

import itertools
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from saccade_server.config import Config
from saccade_server.errors import InputError
from saccade_server.eye.checks import MAX_NAME_CHARACTERS
from saccade_server.eye.eye import Eye
from saccade_server.geometry import XYWH, Box
from saccade_server.sources.demo import demo_templates, names_the_demo
from saccade_server.targets.detectors.preferences import check_preferred
from saccade_server.targets.detectors.yolo import load_detector
from saccade_server.tracking.locks import UNNAMED

LockOrigin = XYWH | Path | bytes  # a box of the first frame, a target file, or the bytes of one


@dataclass(frozen=True)
class Recipe:
    """What the shared options of `serve`, `analyze` and `reframe` ask for."""

    config: Config = field(default_factory=Config)
    box: XYWH | None = None  # to lock on, in the first frame
    target: Path | None = None
    templates: str | None = None  # a folder, or "demo"
    boxes: tuple[tuple[str | None, XYWH], ...] = ()  # further locks and targets, each with any name given
    targets: tuple[tuple[str | None, Path], ...] = ()
    detector: Path | None = None
    labels: Path | None = None

    def __post_init__(self) -> None:
        if self.box and self.target:
            raise InputError("to use --lock and --target together, name one, as in --lock door=120,80,40,60")
        names = [name.strip() for name in self._given_names]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"two targets are named {twice[0]!r}; give each a name of its own")
        if self.labels and not self.detector:
            raise InputError("--labels names the classes of a detector; give --detector too")

    @property
    def has_locks(self) -> bool:
        return bool(self.box or self.target or self.boxes or self.targets)

    @property
    def files(self) -> list[Path]:
        """Every file and folder that it reads, so that a change to any can be noticed."""
        templates = None if names_the_demo(self.templates) else self.templates
        given = (self.target, templates, *(path for _, path in self.targets), self.detector, self.labels)
        return [Path(path) for path in given if path]

    def absolute(self) -> Self:
        """A copy with absolute paths, for a process that runs in another folder."""
        local = self.templates and not names_the_demo(self.templates)
        return replace(
            self,
            target=self.target and self.target.absolute(),
            templates=str(Path(self.templates).absolute()) if self.templates and local else self.templates,
            targets=tuple((name, path.absolute()) for name, path in self.targets),
            detector=self.detector and self.detector.absolute(),
            labels=self.labels and self.labels.absolute(),
        )

    def without_places(self) -> Self:
        """A copy for another camera, in which the boxes, zones and ignored regions would mean nothing."""
        return replace(
            self, box=None, boxes=(), config=self.config.changed({"ignore": (), "zones": {}, "ptz_zones": ()})
        )

    def build(self, source: str) -> Eye:
        """A new eye, whose events carry this source name."""
        eye = Eye(self.config, source=source)
        for name, origin in self.named_locks().items():
            add_lock(eye, name, origin)
        if names_the_demo(self.templates):
            eye.use_templates(demo_templates())
        elif self.templates:
            eye.use_templates(self.templates)
        if self.detector:
            eye.use_detector(load_detector(self.detector, self.labels))
        else:
            check_preferred(self.config, ())
        return eye

    def named_locks(self) -> dict[str, LockOrigin]:
        """The first leads. A lock would replace another of its name, so an unnamed one is numbered."""
        named: dict[str, LockOrigin] = {}
        for name, origin in ((None, self.box), (None, self.target), *self.boxes, *self.targets):
            if origin is None:
                continue
            if name is None:
                own = Eye().load_target(origin) if isinstance(origin, Path) else UNNAMED
                taken = {*named, *self._given_names}
                name = _numbered(own, taken) if own in taken else own
            named[name] = origin
        return named

    @property
    def _given_names(self) -> list[str]:
        return [name for name, _ in (*self.boxes, *self.targets) if name is not None]


def add_lock(eye: Eye, name: str, origin: LockOrigin) -> None:
    if isinstance(origin, Path | bytes):
        eye.load_target(origin, name=name, add=True)
    else:
        eye.lock(*_centred(origin), name=name, add=True)


def _numbered(name: str, taken: set[str]) -> str:
    stem = name[: MAX_NAME_CHARACTERS - len("-99")]
    return next(new for number in itertools.count(2) if (new := f"{stem}-{number}") not in taken)


def _centred(xywh: XYWH) -> Box:
    """A lock's position counts pixel centres, and a flag's box counts pixel edges."""
    left, top, width, height = xywh
    return Box.from_xywh(left - 0.5, top - 0.5, width, height)
