"""The state that the routes share, and the FastAPI dependencies that supply it."""

import asyncio
import difflib
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Annotated, Any, Literal, TypeVar

from fastapi import Depends, Query
from fastapi.dependencies.models import Dependant
from starlette.requests import HTTPConnection

from saccade_server.errors import InputError, LimitError
from saccade_server.live.control import Control
from saccade_server.live.service import Service

T = TypeVar("T")
Role = Literal["subscribers", "viewers"]
MAX_CLIENTS: dict[Role, int] = {"subscribers": 500, "viewers": 32}
NEAR_MISS = 0.75  # the similarity from which an unknown parameter is taken for a misspelt one


class ClientCounter:
    """Counts who is connected: subscribers take events, viewers a stream of pictures."""

    def __init__(self) -> None:
        self._present: Counter[tuple[Role, str | None]] = Counter()

    def count(self, role: Role, source: str) -> int:
        """Includes the clients that named no source, and so receive every source."""
        return self._present[role, source] + self._present[role, None]

    @contextmanager
    def admit(self, role: Role, source: str | None) -> Iterator[None]:
        if sum(count for (other, _), count in self._present.items() if other == role) >= MAX_CLIENTS[role]:
            raise LimitError(f"this server already has {MAX_CLIENTS[role]} {role}; close one and try again")
        self._present[role, source] += 1
        try:
            yield
        finally:
            self._present[role, source] -= 1


class LoopWaker:
    """Sets asyncio events from other threads, waking the loop only once for all that are due."""

    def __init__(self) -> None:
        self._due: deque[asyncio.Event] = deque()
        self._scheduled = False

    def wake(self, loop: asyncio.AbstractEventLoop, event: asyncio.Event) -> None:
        self._due.append(event)
        if not self._scheduled and not loop.is_closed():
            self._scheduled = True
            loop.call_soon_threadsafe(self._flush)

    def _flush(self) -> None:
        self._scheduled = False
        while self._due:
            self._due.popleft().set()


class AppContext:
    def __init__(self, service: Service, describe_setup: Callable[[], str]) -> None:
        self.service = service
        self.describe_setup = describe_setup  # as the text of a config file
        self.clients = ClientCounter()
        self.waker = LoopWaker()
        # Pictures and other slow jobs get one thread, so that no number of viewers takes more than a core.
        self._worker = ThreadPoolExecutor(1, "worker")
        self.webcam_senders: dict[str, asyncio.Event] = {}  # by source; set when another page takes over
        self.changing_sources = asyncio.Lock()
        self.locking_past_frame = asyncio.Lock()  # one at a time, as each holds many frames in memory

    async def in_worker(self, work: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._worker, work, *arguments)


SourceName = Annotated[str | None, Query(description="The source's name. Without it, the first.")]
CropWidth = Annotated[int, Query(ge=16, le=3840, description="The most pixels on the longer side.")]


# These are async so that FastAPI does not hand them to a thread.
async def _get_context(connection: HTTPConnection) -> AppContext:
    return connection.app.state.context


Context = Annotated[AppContext, Depends(_get_context)]


async def _get_control(context: Context, source: SourceName = None) -> Control:
    return Control(context.service, source)


SourceControl = Annotated[Control, Depends(_get_control)]


async def refuse_misspelt_parameters(connection: HTTPConnection) -> None:
    """`?sorce=yard` would get another source. Other unknown names pass, as `?t=123` defeats caches."""
    given = connection.query_params
    if not given or not (route := connection.scope.get("route")):
        return
    known = _parameter_names(route.dependant)
    unused = known - given.keys()
    for name in sorted(given.keys() - known)[:32]:
        if meant := difflib.get_close_matches(name[:40].lower(), unused, n=1, cutoff=NEAR_MISS):
            raise InputError(f"there is no parameter {name[:40]!r}; the nearest is {meant[0]!r}")


def _parameter_names(dependant: Dependant) -> set[str]:
    own = {parameter.alias for parameter in dependant.query_params}
    return own.union(*map(_parameter_names, dependant.dependencies))
