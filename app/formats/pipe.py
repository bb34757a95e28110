"""A pipe that is followed: its text is handed on as it arrives, not when a block is full."""

import io
import math
import os
import re
import select
import stat
import time
from typing import TYPE_CHECKING, BinaryIO, Self

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

# Seconds: the silence that ends a block, and the longest that a block is held. The first block is given
# longer, as a table's layout and spellings are worked out from it.
_FIRST_WAIT, _LATER_WAIT = (0.15, 0.4), (0.02, 0.3)
_STOP_CHECK_SECONDS = 0.1
_CHUNK_BYTES = 2**20
_FIRST_RECORD = re.compile(rb"\S[^\n\r]*+[\n\r]|\}\s*+\Z|\0")


class Stopped(Exception):
    """Following was stopped, and all whole lines have been handed on."""


class Pipe(io.BufferedIOBase):
    """`read` waits for all that is asked of it, as binary formats need; `arrived` does not."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._held = bytearray()
        self._wait = _FIRST_WAIT
        self._ended = self._stopping = self._drained = False
        self.lulled = False
        """Whether the latest block ended because the writer paused."""

    @classmethod
    def of(cls, file: BinaryIO) -> Self | None:
        """None for a regular file. Nothing must have been read from it."""
        try:
            descriptor = file.fileno()
        except (OSError, ValueError):
            return None
        return None if stat.S_ISREG(os.fstat(descriptor).st_mode) else cls(descriptor)

    def stop(self) -> None:
        """End after what has been written so far. A signal handler may call it."""
        self._stopping = True

    def look(self, size: int) -> bytes:
        """The start, with at least its first line, left to be read."""
        while len(self._held) < size and not _FIRST_RECORD.search(self._held) and self._receive(math.inf):
            pass
        self._gather(size)
        return bytes(self._held[:size])

    def _gather(self, size: int) -> None:
        """Wait for a first byte, and then briefly for more, up to `size`."""
        if not self._held:
            self._receive(math.inf)
        silence, longest = self._wait
        deadline = time.monotonic() + longest
        while len(self._held) < size and self._receive(min(silence, deadline - time.monotonic())):
            pass
        self.lulled = len(self._held) < size and not self._ended

    def arrived(self, size: int) -> bytes:
        """Up to `size` bytes; none only at the end."""
        self._gather(size)
        self._wait = _LATER_WAIT
        return self._take(size)

    def readable(self) -> bool:
        return True

    def read(self, size: int | None = -1) -> bytes:
        wanted = math.inf if size is None or size < 0 else size
        while len(self._held) < wanted and self._receive(math.inf):
            pass
        if self._stopping and len(self._held) < wanted:
            raise Stopped
        return self._take(int(min(wanted, len(self._held)))) if wanted else b""

    def readinto(self, buffer: "WriteableBuffer") -> int:
        view = memoryview(buffer).cast("B")
        data = self.read(len(view))
        view[: len(data)] = data
        return len(data)

    def _take(self, size: int) -> bytes:
        # The writer is often stopped by the same Ctrl-C, in the middle of a line. That line is no row.
        if self._stopping and not self._held:
            raise Stopped
        data = bytes(self._held[:size])
        del self._held[:size]
        return data

    def _receive(self, seconds: float) -> bool:
        """Whether more came in time."""
        deadline = time.monotonic() + seconds
        while not (self._ended or self._drained) and (left := deadline - time.monotonic()) > 0:
            self._drained = self._stopping
            if select.select(
                [self._descriptor], [], [], 0 if self._drained else min(left, _STOP_CHECK_SECONDS)
            )[0]:
                chunk = os.read(self._descriptor, _CHUNK_BYTES)
                self._held += chunk
                self._ended = not chunk
                return bool(chunk)
        return False
