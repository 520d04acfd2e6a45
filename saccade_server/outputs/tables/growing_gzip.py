"""A gzip file that is complete after every flush, so that killing its writer leaves it readable."""

import zlib
from typing import BinaryIO


class GrowingGzip:
    """Each flush writes the stream's ending, and the next write goes over it. No name or date is stored."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._packer = zlib.compressobj(wbits=16 + zlib.MAX_WBITS)

    def write(self, text: str) -> None:
        self._file.write(self._packer.compress(text.encode()))

    def flush(self, for_now: str = "") -> None:
        """End the file with `for_now`, which lasts only until the next write or flush."""
        settled = self._packer.flush(zlib.Z_SYNC_FLUSH)
        ending = self._packer.copy()
        resume_at = self._file.tell() + len(settled)
        self._file.write(settled + ending.compress(for_now.encode()) + ending.flush())
        self._file.truncate()
        self._file.seek(resume_at)
