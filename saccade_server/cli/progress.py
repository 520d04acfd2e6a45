"""Progress on standard error: bars, drawn only on a terminal, and word of compiling."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

    from saccade_server.eye import Recipe
    from saccade_server.jit import Missing, WarmUp

OnProgress = Callable[[int, int | None], None]  # how many are done, and of how many if that is known

NO_CACHE_MESSAGE = "compiling the kernels, as on every start until NUMBA_CACHE_DIR names a writable folder"

_on_screen: list["Progress"] = []  # a terminal has room for one live display, so bars share it


@contextmanager
def progress(label: str, unit: str, *, shown: bool = True) -> Iterator[OnProgress]:
    """Give a `report(done, total)` to call as work goes on. The bar leaves no trace at the end."""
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
    """If the block needs a kernel that is not cached, say so, and compile all that these calls reach.

    It costs nothing otherwise.
    """
    from saccade_server.jit import COMPILING, CompilerPool, on_miss

    pending = {os.getpid()}  # once, and not again in forked workers

    def compile_all(kernel: "Missing") -> None:
        if os.getpid() not in pending:
            return
        pending.clear()
        print("saccade:", COMPILING if kernel.can_be_kept else NO_CACHE_MESSAGE, file=sys.stderr, flush=True)
        if kernel.can_be_kept:
            with progress("Compiling", "%") as report:
                CompilerPool(warm_ups).take_part(lambda fraction: report(round(100 * fraction), 100))

    with on_miss(compile_all):
        yield


def compiling_eye(recipe: "Recipe") -> AbstractContextManager[None]:
    """`compiling`, for the eyes that this recipe builds."""
    from saccade_server.eye.warmup import first_stages, warm_ups

    return compiling(*warm_ups(recipe.config, *first_stages(recipe)))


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
