"""A snapshot: a picture of one subject or mover that is worth sending, and the frame that it is from."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, PrivateAttr

from saccade_server.events import IntBox, JsonModel, is_none

if TYPE_CHECKING:
    import numpy as np

__all__ = ["Snapshot"]

JPEG_QUALITY = 90

SnapshotReason = Literal["new", "changed", "interval"]


class SnapshotHeader(JsonModel):
    """What a snapshot shows. Positions are pixels of the source frame."""

    id: int
    """Counts the source's snapshots, from 0."""
    source: str
    frame: int
    """The frame that it was cut from. That is its subject's best, so it may precede an earlier snapshot's."""
    t: float
    """That frame's time, in seconds since the source's first."""
    fixation: int
    """The `id` of the fixation that was current in that frame."""
    x: float
    """The centre of what it shows."""
    y: float
    box: IntBox
    """Left, top, width and height of the picture, which lies inside the frame."""
    subject: int | None
    """The `id` of the subject: the body's, if a detector found one. Null for a mover or a lock."""
    kind: str
    """`face`, `object`, `lock` or `mover`."""
    label: str
    """A subject's label, a lock's name, or `mover`."""
    reason: str
    """`new`, `changed`, or `interval` once `snapshot_every_s` has passed."""
    captured_at: float | None = Field(default=None, exclude_if=is_none)
    """Unix time in seconds at which the frame was read. Live only."""
    run: str | None = Field(default=None, exclude_if=is_none)
    """Changes when the server restarts. Live only."""
    missed: int = 0
    """How many of the source's snapshots this reader lost just before this one."""


class Snapshot(SnapshotHeader):
    """A header with its picture. Nothing is cut, encoded or decoded until `image` or `jpeg` is read."""

    _cut: "Callable[[], np.ndarray] | None" = PrivateAttr(None)
    _image: "np.ndarray | None" = PrivateAttr(None)
    _jpeg: bytes | None = PrivateAttr(None)

    @classmethod
    def from_cut(cls, cut: "Callable[[], np.ndarray]", **fields: Any) -> Self:
        """`cut` gives the grey or BGR picture, and is called only when that is read."""
        snapshot = cls(**fields)
        snapshot._cut = cut
        return snapshot

    @classmethod
    def from_message(cls, message: bytes) -> Self:
        """Read a message of /ws/snapshots. Fields that a later release adds are ignored."""
        end = 4 + int.from_bytes(message[:4], "big")
        snapshot = cls.model_validate_json(message[4:end])
        snapshot._jpeg = message[end:]
        return snapshot

    @property
    def image(self) -> "np.ndarray":
        """The picture, as uint8 BGR, also from a grey source."""
        # Imported here, so that a client that only passes JPEGs on never loads them.
        import cv2
        import numpy as np

        if self._image is None:
            if self._cut:
                pixels = self._cut()
                self._image = cv2.cvtColor(pixels, cv2.COLOR_GRAY2BGR) if pixels.ndim == 2 else pixels.copy()
            else:
                self._image = np.asarray(cv2.imdecode(np.frombuffer(self.jpeg, np.uint8), cv2.IMREAD_COLOR))
        return self._image

    @property
    def jpeg(self) -> bytes:
        """The picture as a JPEG. Drawing on `image` does not change it."""
        if self._jpeg is None:
            from saccade_server.files.jpeg_codec import encode

            assert self._cut
            self._jpeg = encode(self._cut(), JPEG_QUALITY)
        return self._jpeg

    def __eq__(self, other: object) -> bool:
        """By the fields and the JPEG. Pydantic would also compare what has been cut or decoded so far."""
        return isinstance(other, Snapshot) and dict(self) == dict(other) and self.jpeg == other.jpeg

    def __hash__(self) -> int:
        return hash((self.source, self.id))


def pack(header: SnapshotHeader, jpeg: bytes) -> bytes:
    """A message of /ws/snapshots."""
    return length_prefixed(header.model_dump_json().encode(), jpeg)


def length_prefixed(header: bytes, *pictures: bytes) -> bytes:
    """How sockets send pictures: the JSON header's length in 4 bytes, the header, and the JPEGs."""
    return b"".join([len(header).to_bytes(4, "big"), header, *pictures])
