"""What the commands print: messages, progress bars (on a terminal only) and a JSON line for each picture."""

import json
import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

import typer

from saccade_server.errors import InputError

if TYPE_CHECKING:
    from rich.progress import Progress

    from saccade_server.jit import Missing, WarmUp

OnProgress = Callable[[int, int | None], None]  # how many are done, and of how many if that is known

NO_CACHE_MESSAGE = "compiling the kernels, as on every start until NUMBA_CACHE_DIR names a writable folder"

_on_screen: list["Progress"] = []  # a terminal has room for one live display, so bars share it


def say(message: str) -> None:
    """Print one line on standard error."""
    print("saccade:", " ".join(message.splitlines()), file=sys.stderr, flush=True)


def print_image_results(
    images: list[str], blanks: list[dict[str, Any]], measure: Callable[[str], list[dict[str, Any]]]
) -> None:
    """Print a JSON line for each image and blank. A failure leaves them blank, so that none is missing."""
    failed = False
    for name in images:
        try:
            results = measure(name)
        except InputError as error:
            results = [{"error": str(error)}] * len(blanks)
            say(str(error))
            failed = True
        for blank, result in zip(blanks, results, strict=True):
            line = {"image": name, **blank, **result}
            # Round down, so that a confidence under the threshold is never shown as reaching it.
            line["confidence"] = math.floor(line["confidence"] * 1000) / 1000
            print(json.dumps(line), flush=True)
    if failed:
        raise typer.Exit(1)


@contextmanager
def progress(label: str, unit: str, *, shown: bool = True) -> Iterator[OnProgress]:
    """Yields a `report(done, total)` that updates a bar. The bar is erased at the end."""
    if not (shown and sys.stderr.isatty()):
        yield lambda done, total: None
        return
    with ExitStack() as stack:
        if not _on_screen:
            _on_screen.append(stack.enter_context(_display()))
            stack.callback(_on_screen.clear)
        bars = _on_screen[0]
        task = bars.add_task(label, total=None, unit=unit)
        stack.callback(bars.remove_task, task)
        yield lambda done, total: bars.update(task, completed=done, total=total and max(done, total))


@contextmanager
def compiling(*warm_ups: "WarmUp") -> Iterator[None]:
    """If the block needs an uncached kernel, say so, and compile all that `warm_ups` reach, in parallel."""
    from saccade_server.jit import COMPILING, CompilerPool, on_miss

    pending = {os.getpid()}  # compile at most once, and never in a forked worker

    def compile_all(kernel: "Missing") -> None:
        if os.getpid() not in pending:
            return
        pending.clear()
        say(COMPILING if kernel.can_be_kept else NO_CACHE_MESSAGE)
        if kernel.can_be_kept:
            with progress("Compiling", "%") as report:
                CompilerPool(warm_ups).take_part(lambda fraction: report(round(100 * fraction), 100))

    with on_miss(compile_all):
        yield


def _display() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TextColumn("{task.fields[unit]}"),
        TimeRemainingColumn(),
        console=Console(stderr=True, soft_wrap=False),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=5,
    )
