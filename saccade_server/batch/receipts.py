"""Remembers which inputs are finished, so that a second run can skip them.

A receipt is valid while the input, the settings, the release and the outputs are all unchanged.
"""

import hashlib
import json
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from saccade_server import __version__
from saccade_server.batch.job import Job
from saccade_server.errors import InputError, SourceError
from saccade_server.files.atomic import atomic_write
from saccade_server.sources import kind_of
from saccade_server.sources.folder import entries_of, pictures_among

VERSION = 1
FOLDER = ".saccade"


def receipt_path(folder: Path, output: Path) -> Path:
    digest = hashlib.sha256(os.fsencode(output.relative_to(folder))).hexdigest()
    return folder / FOLDER / f"{digest[:24]}.json"


def files_read(job: Job) -> list[Path]:
    """Every file that the job reads."""
    files = []
    for path in (*([] if job.spec == "demo" else [Path(job.spec)]), *job.settings.recipe.files):
        try:
            files += pictures_among(entries_of(path))
        except SourceError:  # not a folder
            files.append(path)
    return [*files, job.from_plan] if job.from_plan else files


def fingerprint(job: Job) -> str | None:
    """A digest of everything that affects the job's results, or None if the job gets no receipt."""
    if job.receipt is None or kind_of(job.spec) in ("camera", "stream", "pipe"):
        return None
    settings = repr(replace(job.settings, recipe=replace(job.settings.recipe, target=None)))
    facts = [__version__, job.name, settings, sorted(job.outputs.given()), _file_stats(files_read(job))]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()


def write_receipt(job: Job, digest: str, warning: str | None) -> None:
    assert job.receipt
    with atomic_write(job.receipt) as path:
        path.write_text(json.dumps({**_proof(job, digest), "warning": warning}))


def is_finished(job: Job, digest: str | None) -> tuple[bool, str | None]:
    """Whether an earlier run made the same results, and the warning that it gave."""
    if job.receipt and digest:
        with suppress(OSError, ValueError, KeyError, TypeError):  # a damaged receipt counts as none
            receipt = json.loads(job.receipt.read_bytes())
            if all(receipt[key] == value for key, value in _proof(job, digest).items()):
                return True, receipt["warning"]
    return False, None


def check_plan_unedited(job: Job) -> None:
    """A run over a folder does again whatever has changed, and must not so undo a person's edits."""
    plan = job.outputs.plan
    if plan and job.receipt:
        with suppress(OSError):  # there is no plan yet
            digest = hashlib.sha256(plan.read_bytes()).hexdigest()
            if not (_plan_receipt(plan).is_file() and _plan_receipt(plan).read_text() == digest):
                raise InputError(
                    f"{plan} was edited, so it is kept; render it with --from-plan, or delete it"
                )


def write_plan_receipt(job: Job) -> None:
    plan = job.outputs.plan
    if plan and job.receipt:
        with atomic_write(_plan_receipt(plan)) as path:
            path.write_text(hashlib.sha256(plan.read_bytes()).hexdigest())


def _plan_receipt(plan: Path) -> Path:
    """It lies beside the plan, whichever folder the videos go to."""
    return receipt_path(plan.parent, plan).with_suffix(".sha256")


def _proof(job: Job, digest: str) -> dict[str, object]:
    return {"version": VERSION, "fingerprint": digest, "outputs": _file_stats(job.files())}


def _file_stats(paths: list[Path]) -> list[list[str | int]]:
    states: list[list[str | int]] = []
    for path in paths:
        with suppress(OSError):
            status = path.stat()
            states.append([path.name, status.st_size, status.st_mtime_ns])
    return states
