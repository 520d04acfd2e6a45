"""A small film set: a photo, things that move over it, and a camera with a real one's faults."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import cv2
import numpy as np

from benchmarks.attention.footage import inside
from benchmarks.common import jumps_per_s
from saccade_server import Config, Eye
from saccade_server.events import Fixation

WIDTH, HEIGHT = 640, 480

Point = tuple[float, float]
Reel = list[np.ndarray]
Paint = Callable[[np.ndarray, float], None]


@dataclass
class Thing:
    """A square, textured unless given a colour. Its path gives its centre, or None while it is away."""

    path: Callable[[float], Point | None]
    side: int = 40
    contrast: int = 100
    colour: tuple[int, int, int] | None = None

    def box(self, t: float) -> tuple[int, int, int, int] | None:
        centre = self.path(t)
        return centre and (
            round(centre[0] - self.side / 2),
            round(centre[1] - self.side / 2),
            self.side,
            self.side,
        )

    def paint(self, frame: np.ndarray, t: float) -> None:
        if box := self.box(t):
            cells = np.random.default_rng(self.side).integers(
                128 - self.contrast, 128 + self.contrast, (6, 6, 1)
            )
            texture = cv2.resize(cells.astype(np.uint8), box[2:], interpolation=cv2.INTER_NEAREST)
            frame[box[1] : box[1] + self.side, box[0] : box[0] + self.side] = (
                self.colour or texture[..., None]
            )


def circling(
    x: float, y: float, radius: float, speed: float = 120, start_s: float = 0
) -> Callable[[float], Any]:
    """A path round (x, y), at `speed` pixels a second."""
    turn = speed / radius
    return lambda t: (x + radius * np.cos(turn * t), y + radius * np.sin(turn * t)) if t >= start_s else None


def pose(x: float, y: float, zoom: float = 1, roll_deg: float = 0) -> np.ndarray:
    """From the photo to the frame of a camera that has moved by (x, y), as a 3x3 matrix."""
    matrix = np.vstack([cv2.getRotationMatrix2D((WIDTH / 2, HEIGHT / 2), roll_deg, zoom), (0, 0, 1)])
    matrix[:2, 2] -= x, y
    return matrix


@dataclass
class Take:
    """What the eye did."""

    times: np.ndarray
    path: np.ndarray
    fixations: list[Fixation]

    def on(self, thing: Thing, start_s: float = 0.5, end_s: float = np.inf) -> float:
        """Share of frames with the gaze on the thing."""
        return float(np.mean(self._hits(thing)[(self.times >= start_s) & (self.times < end_s)]))

    def delay_s(self, thing: Thing, start_s: float) -> float:
        """How long after `start_s` the gaze first reached it."""
        return float(min(self.times[self._hits(thing) & (self.times >= start_s)], default=np.inf) - start_s)

    def error_px(self, thing: Thing, start_s: float = 1.0) -> float:
        """Median distance from its middle."""
        late = self.times >= start_s
        return float(np.median(np.hypot(*(self.path[late] - [thing.path(t) for t in self.times[late]]).T)))

    def motion_fixations(self, start_s: float = 0) -> int:
        return sum(fixation.cause == "motion" and fixation.t >= start_s for fixation in self.fixations)

    def jumps_per_s(self) -> float:
        return jumps_per_s(self.path, (len(self.times) - 1) / self.times[-1])

    def _hits(self, thing: Thing) -> np.ndarray:
        boxes = map(thing.box, self.times)
        return np.array(
            [bool(box) and inside(point, box) for point, box in zip(self.path, boxes, strict=True)]
        )


@dataclass
class Stage:
    photo: np.ndarray
    seed: int = 0
    settings: dict[str, Any] = field(default_factory=dict)
    reel: Reel | None = None  # keeps the frames of a film, for another stage to play again

    def __post_init__(self) -> None:
        self.photo = cv2.resize(self.photo, (WIDTH, HEIGHT), interpolation=cv2.INTER_AREA)
        self.rng = np.random.default_rng(self.seed)

    def film(
        self,
        seconds: float,
        *layers: Thing | Paint,
        fps: float = 30,
        times: Sequence[float] | None = None,
        noise: float = 4,
        view: Callable[[float], tuple[float, ...]] | None = None,
        develop: Callable[[np.ndarray, float], np.ndarray] | None = None,
    ) -> Take:
        """`view` gives the camera's `pose`; `develop` is the last thing done to each frame."""

        def shoot() -> Iterator[np.ndarray]:
            grain = np.rint(
                noise * self.rng.standard_normal((HEIGHT + 64, WIDTH + 64, 3), np.float32)
            ).astype(np.int8)
            for t in moments:
                frame = self._seen_from(*view(t)) if view else self.photo.copy()
                for layer in layers:
                    (layer.paint if isinstance(layer, Thing) else layer)(frame, t)
                top, left = self.rng.integers(0, 64, 2)
                frame = cv2.add(frame, grain[top : top + HEIGHT, left : left + WIDTH], dtype=cv2.CV_8U)
                yield develop(frame, t) if develop else frame

        moments = np.arange(round(seconds * fps)) / fps if times is None else np.array(times)
        if self.reel == []:
            self.reel.extend(shoot())
        eye, path, fixations = Eye(Config(**{"seed": self.seed, "faces": False, **self.settings})), [], []
        for t, frame in zip(moments, self.reel or shoot(), strict=True):
            glance = eye.step(frame, t)
            path.append((glance.x, glance.y))
            fixations += [event for event in glance.events if event.type == "fixation"]
        return Take(moments, np.array(path), fixations)

    def _seen_from(self, *view: float) -> np.ndarray:
        return cv2.warpAffine(self.photo, pose(*view)[:2], (WIDTH, HEIGHT), borderMode=cv2.BORDER_REFLECT)
