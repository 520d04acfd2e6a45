"""What one server accepts from its clients."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from saccade_server.live.errors import FullError

MOST_BODY_BYTES = 64 << 10
MOST_MESSAGE_BYTES = 1 << 10  # on sockets that carry no uploads
MOST_UPLOAD_BYTES = 4 << 20
MOST_UPLOAD_PIXELS = 3840 * 2160
BODY_S = 10.0

Role = Literal["subscribers", "viewers"]
MOST_CLIENTS: dict[Role, int] = {"subscribers": 500, "viewers": 32}
MOST_EXPRESS = 16  # subscribers that an eye's own thread writes to


class Clients:
    """Counts who is connected: subscribers take events, viewers a stream of pictures."""

    def __init__(self) -> None:
        self._present: Counter[tuple[Role, str | None]] = Counter()

    def count(self, role: Role, source: str) -> int:
        return self._present[role, source] + self._present[role, None]

    def total(self, role: Role) -> int:
        return sum(count for (other, _), count in self._present.items() if other == role)

    @contextmanager
    def admit(self, role: Role, source: str | None) -> Iterator[None]:
        if self.total(role) >= MOST_CLIENTS[role]:
            raise FullError(f"this server already has {MOST_CLIENTS[role]} {role}; close one and try again")
        self._present[role, source] += 1
        try:
            yield
        finally:
            self._present[role, source] -= 1
