"""Runs jobs, in this process or on an Executor. A failed job does not stop the others."""

import errno
import io
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from typing import BinaryIO, Literal, NamedTuple

from saccade_server.batch import executors, receipts
from saccade_server.batch.job import Job, OnProgress
from saccade_server.batch.pipeline import run_job
from saccade_server.batch.sinks import STANDARD_OUTPUT
from saccade_server.errors import OutputError, SaccadeError
from saccade_server.files.atomic import remove_leftovers, writing


class JobOutcome(NamedTuple):
    state: Literal["done", "skipped", "failed"]
    message: str | None = None  # why it failed, or a warning
    printed: bytes = b""  # from a worker, for standard output


def run_serially(
    jobs: Sequence[Job], stdout: BinaryIO, report: OnProgress, threads: int = 0
) -> Iterator[JobOutcome]:
    for job in jobs:
        digest = receipts.fingerprint(job)
        yield _skipped(job, digest) or _attempt(job, digest, stdout, report, threads)
    _remove_temporary_files(jobs)


def run_on_executor(
    executor: Executor, jobs: Sequence[Job], stdout: BinaryIO, remote: bool = False
) -> Iterator[JobOutcome]:
    """Yields the outcomes in the jobs' order. `remote` workers have another working directory."""
    waiting: deque[tuple[Job, JobOutcome | Future[JobOutcome]]] = deque()
    for job in jobs:
        digest = receipts.fingerprint(job)
        sent = job.absolute() if remote else job
        waiting.append((job, _skipped(job, digest) or executor.submit(_run_in_worker, sent, digest)))
    while waiting:
        outcome = _wait_for(*waiting.popleft())
        with writing(STANDARD_OUTPUT):
            stdout.write(outcome.printed)
        yield outcome
    _remove_temporary_files(jobs)


def _skipped(job: Job, digest: str | None) -> JobOutcome | None:
    finished, warning = receipts.is_finished(job, digest)
    return JobOutcome("skipped", warning) if finished else None


def _run_in_worker(job: Job, digest: str | None) -> JobOutcome:
    executors.disable_malloc_trim()
    printed = io.BytesIO()
    outcome = _attempt(job, digest, printed, lambda done, total: executors.stop_if_asked(), threads=1)
    return outcome._replace(printed=printed.getvalue())


def _attempt(job: Job, digest: str | None, stdout: BinaryIO, report: OnProgress, threads: int) -> JobOutcome:
    try:
        receipts.check_plan_unedited(job)
        warning = run_job(job, stdout, report, threads)
        receipts.write_plan_receipt(job)
        if digest:
            receipts.write_receipt(job, digest, warning)
    except SaccadeError as error:
        disk_full = getattr(error.__cause__, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
        if disk_full and isinstance(error, OutputError):
            raise  # every other job would fail the same way
        return JobOutcome("failed", str(error))
    except BrokenPipeError:
        raise
    except Exception as error:
        return JobOutcome("failed", f"{job.name} could not be analysed: {type(error).__name__}: {error}")
    return JobOutcome("done", warning)


def _wait_for(job: Job, result: JobOutcome | Future[JobOutcome]) -> JobOutcome:
    if isinstance(result, JobOutcome):
        return result
    try:
        return result.result()
    except SaccadeError:
        raise
    except (BrokenExecutor, CancelledError) as error:
        advice = "run the command again to go on"
        raise SaccadeError(f"the workers were lost before {job.name} was done; {advice}") from error
    except Exception as error:
        return JobOutcome("failed", f"{job.name} failed on its worker: {type(error).__name__}: {error}")


def _remove_temporary_files(jobs: Sequence[Job]) -> None:
    remove_leftovers(path for job in jobs for path in (*job.files(), job.receipt) if path)
