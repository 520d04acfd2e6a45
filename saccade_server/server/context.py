"""What the routes share, and how they ask for it."""

import asyncio
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Query
from starlette.requests import HTTPConnection

from saccade_server.live.control import Control
from saccade_server.live.service import Service
from saccade_server.server.limits import Clients

Result = TypeVar("Result")


class Waker:
    """Sets asyncio events from other threads, with one call into the loop for however many are due."""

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


class Context:
    def __init__(self, service: Service) -> None:
        self.service = service
        self.clients = Clients()
        self.waker = Waker()
        # Pictures and other slow jobs get one thread, so that no number of viewers takes more than a core.
        self._worker = ThreadPoolExecutor(1, "worker")
        self.senders: dict[str, asyncio.Event] = {}  # by browser source; set when another page takes over
        self.changing_sources = asyncio.Lock()
        self.recalling = asyncio.Lock()  # a lock on an earlier frame holds a trail of pictures while it waits

    async def in_worker(self, work: Callable[..., Result], *arguments: Any) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self._worker, work, *arguments)


SourceName = Annotated[str | None, Query(description="The source's name. Without it, the first.")]
CropWidth = Annotated[int, Query(ge=16, le=3840, description="The most pixels on the longer side.")]


# These are async so that FastAPI does not hand them to a thread.
async def _context(connection: HTTPConnection) -> Context:
    context: Context = connection.app.state.context
    return context


Shared = Annotated[Context, Depends(_context)]


async def _control(shared: Shared, source: SourceName = None) -> Control:
    return Control(shared.service, source)


Chosen = Annotated[Control, Depends(_control)]
