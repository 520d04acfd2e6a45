"""A trained target: searches pictures for it, scores the result, and saves and loads it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from saccade_server.errors import InputError
from saccade_server.numeric import clamp
from saccade_server.targets import store
from saccade_server.targets.population.features import BLOCKS, SIDE, Edges, Features, IntegralImage
from saccade_server.targets.population.neurons import Population
from saccade_server.targets.population.pooled import SCALES, PooledNeuron, Proposer
from saccade_server.targets.population.search import OUTPUTS, CodingRules, SearchState, VisualField, descend

KIND = "trained"
FIELDS = 5
MIN_SIZE_PX = 16
MAX_SIZE_PX = 16384
_MAX_STARTS = 4
_STARTS_PER_TILE = 2
_PIXELS_PER_CELL = 4  # the resolution that the proposer needs, along a cell's side
_START_MARGIN = 0.4  # a start that scores more than this below the threshold is not searched
_VERIFIER_WEIGHTS = (0.4, 0.25, 0.15, 0.1, 0.1)  # widest first: glare or a blink can fill a narrow field
_MAX_LEAD = 0.5  # of a narrow verifier's score over the widest's, as many things resemble the target's centre
_SHARPNESS = 8.0  # log-odds per unit of evidence

_Landing = tuple[SearchState, float]  # where a search ended, and the evidence there


class Location(NamedTuple):
    """The best guess in one picture, in its pixels."""

    x: float
    y: float
    scale: float  # 1 at the trained size
    confidence: float  # 0..1
    found: bool  # confidence is at least a half
    path: list[tuple[float, float]]
    votes: list[tuple[float, float, float]]  # x, y and a weight in 0..1


@dataclass(eq=False)
class TrainedTarget:
    """Five nested fields that lead the gaze to the target, and pooled neurons that verify where it lands."""

    rules: CodingRules
    fields: Sequence[VisualField]
    verifiers: Sequence[PooledNeuron]  # widest first; the widest also proposes the starts
    size_px: float  # the side of the square that the widest verifier sees
    threshold: float  # the evidence at which the confidence is a half

    def __post_init__(self) -> None:
        self._proposer = Proposer(self.verifiers[0], self.size_px / SIDE)
        self._spacings = nested_spacings(self.size_px)

    @property
    def neurons(self) -> int:
        return sum(len(field.population) for field in self.fields)

    def locate(self, frame: np.ndarray) -> Location:
        """Search a whole grey or BGR picture, at half to twice the trained size."""
        return self._report(*self.search(frame))

    def search(self, frame: np.ndarray) -> _Landing:
        """Search a whole picture. Returns the best final state and its evidence."""
        picture = IntegralImage(frame, step=self._step_at(SCALES[0]))
        if self.rules.paper:
            return self._best_of(picture, [((picture.width - 1) / 2, (picture.height - 1) / 2, 1.0, 0.0)])
        return self._best_of(picture, self._proposer.starts(picture, SCALES, _MAX_STARTS))

    def refine(self, frame: np.ndarray, x: float, y: float, scale: float = 1.0) -> Location:
        """Search from a start within about an eighth of the target's size. Reads only the pixels near it."""
        if not math.isfinite(x + y + scale):
            raise InputError("a search needs a start whose place and scale are finite numbers")
        x, y = clamp(x, 0.0, frame.shape[1] - 1.0), clamp(y, 0.0, frame.shape[0] - 1.0)
        scale = clamp(scale, *SearchState.SCALE_RANGE)
        reach = 0.75 * SIDE * self.fields[0].spacing * scale
        picture = IntegralImage(frame, (x - reach, y - reach, x + reach, y + reach), self._step_at(scale))
        return self._report(*self._best_of(picture, [(x, y, scale, 0.0)]))

    def search_tile(self, frame: np.ndarray, tile: Edges, scales: Sequence[float]) -> Location:
        """Search from starts inside one tile, which is quick enough to do between two frames."""
        margin = self.size_px * max(scales) / 2
        seen = tile[0] - margin, tile[1] - margin, tile[2] + margin, tile[3] + margin
        step = max(1, round(self.size_px / SIDE * min(scales) / _PIXELS_PER_CELL))
        starts = self._proposer.starts(IntegralImage(frame, seen, step), scales, _STARTS_PER_TILE, tile)
        x, y, scale, _ = starts[0]
        best = Location(x, y, scale, 0.0, False, [(x, y)], [])
        for x, y, scale, score in starts:
            if score > self.threshold - _START_MARGIN and not best.found:
                best = max(self.refine(frame, x, y, scale), best, key=lambda guess: guess.confidence)
        return best

    def _step_at(self, scale: float) -> int:
        """The factor by which a frame can be shrunk before the finest field loses detail."""
        return max(1, int(self.fields[-1].spacing * scale / 1.5))

    def _best_of(self, picture: IntegralImage, starts: Sequence[Sequence[float]]) -> _Landing:
        """Search from each start (x, y, scale, the proposer's score), and keep the best result."""
        landings = []
        for x, y, scale, score in starts:
            gaze = descend(picture, self.fields, self.rules, SearchState(x, y, scale))
            evidence = self._evidence(picture, gaze)
            landings.append((evidence + score / 2, gaze, evidence))
        return max(landings, key=lambda landing: landing[0])[1:]

    def _evidence(self, picture: IntegralImage, gaze: SearchState) -> float:
        """The verifiers' weighted score: about +1 on the target, and -1 on clutter."""
        codes, responses = picture.features([(gaze.x, gaze.y, s * gaze.scale) for s in self._spacings])
        scores = [
            float(verifier.score(Features(codes[k : k + 1], responses[k : k + 1]))[0])
            for k, verifier in enumerate(self.verifiers)
        ]
        cap = scores[0] + _MAX_LEAD
        return sum(weight * min(score, cap) for weight, score in zip(_VERIFIER_WEIGHTS, scores, strict=True))

    def _report(self, gaze: SearchState, evidence: float) -> Location:
        confidence = (1 + math.tanh(_SHARPNESS * (evidence - self.threshold) / 2)) / 2
        return Location(gaze.x, gaze.y, gaze.scale, confidence, confidence >= 0.5, gaze.path, gaze.votes())

    def save(self, path: str | PathLike[str]) -> None:
        store.write(path, self.packed())

    def packed(self) -> bytes:
        arrays: dict[str, Any] = {
            "profile": "paper" if self.rules.paper else "default",
            "coding": "single" if self.rules.single else "population",
            "size_px": float(self.size_px),
            "threshold": float(self.threshold),
            "spacings_px": np.array([field.spacing for field in self.fields], np.float64),
            "gains": np.array([field.gain for field in self.fields], np.float64),
            "judge_weights": np.array([verifier.weights for verifier in self.verifiers], np.float16),
            "judge_biases": np.array([verifier.bias for verifier in self.verifiers], np.float64),
        }
        for number, field in enumerate(self.fields):
            arrays |= field.population.arrays(f"field{number}")
        return store.pack(KIND, arrays)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "TrainedTarget":
        return cls.restore(store.load(path))

    @classmethod
    def restore(cls, stored: store.Stored) -> "TrainedTarget":
        if stored.kind != KIND:
            raise InputError(
                f"{stored.path} holds a {stored.kind[:20]!r}, not a target made by `saccade train`; "
                "a saved lock is for `saccade serve --target` and `saccade analyze --target`"
            )
        profile = stored.text("profile")
        coding = stored.text("coding")
        if profile not in ("default", "paper") or coding not in ("population", "single"):
            raise stored.inconsistent("its profile or coding is unknown")
        spacings = stored.array("spacings_px", np.float64, (FIELDS,), (0.25, MAX_SIZE_PX / SIDE)).tolist()
        gains = stored.array("gains", np.float64, (FIELDS, OUTPUTS), (0, 2))
        weights = stored.array("judge_weights", np.float16, (FIELDS, BLOCKS, 256)).astype(np.float32)
        biases = stored.array("judge_biases", np.float64, (FIELDS,)).tolist()
        populations = [Population.restore(stored, f"field{k}", OUTPUTS) for k in range(FIELDS)]
        fields = list(map(VisualField, spacings, populations, gains))
        verifiers = list(map(PooledNeuron, weights, biases))
        rules = CodingRules(paper=profile == "paper", single=coding == "single")
        size_px = stored.number("size_px", (MIN_SIZE_PX, MAX_SIZE_PX))
        return cls(rules, fields, verifiers, size_px, stored.number("threshold"))


def nested_spacings(size_px: float) -> list[float]:
    """The fields' spacings: from the target's size down to an eighth of it, but not far below a pixel."""
    widest = size_px / SIDE
    return np.geomspace(widest, max(widest / 8, min(1.0, widest / 2)), FIELDS).tolist()


def warm_up() -> None:
    """Compile, or load, every kernel that a search uses."""
    field = VisualField(1.0, Population(outputs=OUTPUTS), np.ones(OUTPUTS))
    verifier = PooledNeuron(np.zeros((BLOCKS, 256), np.float32), 0.0)
    TrainedTarget(CodingRules(), [field], [verifier] * FIELDS, SIDE, 0.0).locate(np.zeros((1, 1), np.uint8))
