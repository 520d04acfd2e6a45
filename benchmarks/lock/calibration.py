"""Whether a lock's confidence is the chance that it is on its target, and the weights that make it so."""

import itertools
import sys
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import cv2
import numpy as np

from benchmarks.common import Result, options, report
from benchmarks.lock.trials import Trial, clips, lock, on_target, pedestrians
from saccade_server.targets.lock.match import ConfidenceModel

EDGES = (0, 0.2, 0.4, 0.6, 0.8, 0.9, 0.95, 0.98, 1.01)
FOLDS = 5
RIDGE = 0.03  # on weights, where each trial counts for 1

Record = tuple[np.ndarray, np.ndarray, np.ndarray]  # for each frame: inputs, confidence, whether it was right
Bins = list[tuple[float, float, float]]  # mean confidence, share right, share of all frames


def record(trial: Trial) -> Record:
    inputs, update = [], ConfidenceModel.update

    def recording(self: ConfidenceModel, *args: object) -> None:
        update(self, *args)
        inputs.append(self.inputs)

    with mock.patch.object(ConfidenceModel, "update", recording):
        rows = lock(trial)
    return np.array(inputs), rows[:, 5], on_target(rows, trial.boxes)


def shares(records: list[Record]) -> np.ndarray:
    return np.concatenate([np.full(len(right), 1 / len(right)) for _, _, right in records])


def logistic(odds: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-odds))


def fit(records: list[Record]) -> np.ndarray:
    """Logistic regression by Newton's method."""
    (inputs, _, right), share = map(np.concatenate, zip(*records, strict=True)), shares(records)
    weights = np.zeros(inputs.shape[1])
    for _ in range(25):
        chance = logistic(inputs @ weights)
        curvature = inputs.T * (share * chance * (1 - chance)) @ inputs + RIDGE * np.eye(len(weights))
        weights += np.linalg.solve(curvature, inputs.T @ (share * (right - chance)) - RIDGE * weights)
    return weights


def held_out(records: list[Record]) -> list[Record]:
    """Each trial's confidence by weights that were fitted without it."""
    fits = [fit([r for k, r in enumerate(records) if k % FOLDS != fold]) for fold in range(FOLDS)]
    return [
        (inputs, logistic(inputs @ fits[k % FOLDS]), right) for k, (inputs, _, right) in enumerate(records)
    ]


def bins(records: list[Record]) -> Bins:
    (_, chance, right), share = map(np.concatenate, zip(*records, strict=True)), shares(records)
    chosen = [(low <= chance) & (chance < high) for low, high in itertools.pairwise(EDGES)]
    return [
        (*np.average([chance[c], right[c]], axis=1, weights=share[c]), share[c].sum() / len(records))
        for c in chosen
        if c.any()
    ]


def plot(curves: dict[str, Bins], path: Path) -> None:
    def at(x: float, y: float) -> tuple[int, int]:
        return round(60 + 320 * x), round(340 - 320 * y)

    def text(x: float, y: float, words: object, more: str = "") -> str:
        return f'<text x="{x}" y="{y}" text-anchor="middle" {more}>{words}</text>'

    parts = [
        '<rect width="400" height="390" fill="white"/>',
        '<path d="M60 340L380 20" stroke="#888" stroke-dasharray="4"/>',
    ]
    for tick in np.linspace(0, 1, 6):
        x, y = at(tick, tick)
        parts += [
            f'<path d="M{x} 20V340M60 {y}H380" stroke="#ddd"/>',
            text(x, 358, f"{tick:.1f}"),
            text(44, y + 4, f"{tick:.1f}"),
        ]
    parts += [text(220, 380, "confidence"), text(-180, 18, "share on the target", 'transform="rotate(-90)"')]
    for k, ((name, curve), colour) in enumerate(zip(curves.items(), ("#0b62a4", "#c4580a"), strict=True)):
        points = [at(chance, right) for chance, right, _ in curve]
        parts.append(
            f'<polyline points="{" ".join(f"{x},{y}" for x, y in points)}" fill="none" stroke="{colour}"/>'
        )
        for (x, y), (_, _, share) in zip(points, curve, strict=True):
            parts.append(
                f'<circle cx="{x}" cy="{y}" r="{2 + 10 * share**0.5:.1f}" fill="{colour}" opacity=".6"/>'
            )
        parts.append(text(290, 308 + 18 * k, name, f'fill="{colour}"'))
    size = 'width="400" height="390"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13">'
    path.write_text("\n".join([head, *parts, "</svg>\n"]), encoding="utf-8")


def results(curves: dict[str, Bins]) -> Iterator[Result]:
    for name, curve in curves.items():
        for chance, right, share in curve:
            yield f"{name}: right at {chance:.2f} ({share:.0%} of frames)", right, True
        error = sum(share * abs(chance - right) for chance, right, share in curve)
        yield f"{name}: expected calibration error", error, error <= 0.05


def main() -> int:
    parser = options(__doc__)
    parser.add_argument("--plot", type=Path, metavar="FILE.svg")
    args = parser.parse_args()
    cv2.setNumThreads(1)
    records = [record(trial) for trial in itertools.chain(clips(args.data), pedestrians(args.data))]
    curves = {"as reported": bins(records), "cross-validated": bins(held_out(records))}
    print("fitted weights:", tuple(fit(records).round(2).tolist()))
    if args.plot:
        plot(curves, args.plot)
    return report(results(curves))


if __name__ == "__main__":
    sys.exit(main())
