"""`saccade train`: learn a target from labelled pictures."""

import json
import math
import statistics
import sys
from pathlib import Path
from typing import Annotated

import typer

from saccade_server.cli.console import compiling, progress
from saccade_server.errors import InputError, OutputError


def train(
    labels: Annotated[
        Path, typer.Argument(metavar="LABELS.csv", help="Columns image,x,y; paths are relative to the table.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The target file to write, such as eye.npz.")],
    coding: Annotated[
        str, typer.Option(metavar="population|single", help="Whether many neurons vote on a move, or one.")
    ] = "population",
    profile: Annotated[
        str, typer.Option(metavar="default|paper", help="'paper' learns and searches as the paper does.")
    ] = "default",
    size: Annotated[
        float | None,
        typer.Option(metavar="PX", help="Side of the square to learn around each point; else estimated."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Seeds every random choice.")] = 0,
) -> None:
    """Learn to find a point in pictures. Prints one JSON line, with the error on pictures left out."""
    from saccade_server.targets.population import training
    from saccade_server.targets.population.labels import LabelledPictures, read_labels
    from saccade_server.targets.population.search import CodingRules
    from saccade_server.targets.population.target import warm_up

    rules = CodingRules(
        paper=_check_choice("--profile", profile, "default", "paper") == "paper",
        single=_check_choice("--coding", coding, "population", "single") == "single",
    )
    rows = read_labels(labels)
    if out.is_dir():
        raise OutputError(f"--out {out} is a folder; give a file's name, such as target.npz")
    if out.exists() and any(out.samefile(path) for path in (labels, *(row.image for row in rows))):
        raise OutputError(f"--out {out} is one of the inputs; give another name, such as target.npz")
    with progress("Reading", "pictures") as report:
        examples = LabelledPictures(rows, report)
    with compiling(warm_up), progress("Training", "steps") as report:
        target, trials = training.train(examples, rules, size_px=size, seed=seed, report=report)
    target.save(out)

    errors = [trial.error_px for trial in trials]
    found = sum(trial.found for trial in trials)
    summary = {
        "target": str(out),
        "images": len(rows),
        "neurons": target.neurons,
        "size_px": round(target.size_px, 1),
        "left_out": len(trials),
        "left_out_found": found,
        "mean_error_px": round(statistics.fmean(errors), 2) if errors else None,
        "median_error_px": round(statistics.median(errors), 2) if errors else None,
    }
    print(json.dumps(summary))
    if not trials:
        guessed = "" if size else ", and its size is a guess (see --size)"
        print(f"With one picture the target could not be tried{guessed}; label a few more.", file=sys.stderr)
    elif found < math.ceil(len(trials) / 2):
        advice = "check the labels, add pictures, or give --size"
        score = f"{found} of the {len(trials)} pictures left out"
        print(f"The target was found in only {score}; {advice}.", file=sys.stderr)


def _check_choice(option: str, value: str, first: str, second: str) -> str:
    if value.lower() not in (first, second):
        raise InputError(f"{option} must be {first} or {second}; got {value!r}")
    return value.lower()
