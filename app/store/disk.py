"""Keeps the embedded server alive, and its models deletable, when the data folder's disk fills.

A server that cannot append to its file exits, and a delete frees disk only once that file is rewritten, which
itself needs room. So a reserve file holds that room, and writes are refused shortly before the disk is full.
"""

import errno
import logging
import math
import os
import re
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple

_log = logging.getLogger("sparsestream.store")
_MIB = 2**20
# The reserve's name says whether writes are refused. Renaming needs no space, and every worker sees it.
_RESERVE, _RESERVE_WHILE_FULL = "reserve", "reserve.disk-full"
_HEADROOM = 64 * _MIB
_LARGEST_WRITE = 512 * _MIB
# With ample room, rewrites are this far apart.
_REST_SECONDS, _AMPLE = 2.0, 8192 * _MIB
# Enough for many deletes. The reserve holds several of these besides the room for a rewrite.
_SLICE = _MIB // 4
_SPARE = 8 * _SLICE
_FULL = "the disk of the data directory is full; free some space on it, or delete a model"
_FATAL_WRITE = re.compile(r"Can't (recover from AOF write error|persist AOF)")
_REASON = re.compile(r"(?:Error writing to the AOF file|policy is 'always'): ([^.\n]+)")
_NO_ROOM = (os.strerror(errno.ENOSPC), os.strerror(errno.EDQUOT))


def trouble(data_dir: Path) -> str | None:
    """Why the embedded server refuses writes or has just stopped, if its disk is the cause."""
    with suppress(OSError):
        if (data_dir / _RESERVE_WHILE_FULL).exists():
            return _FULL
        if (data_dir / _RESERVE).exists():
            return _FULL if _free_bytes(data_dir) < _SLICE else _last_words(data_dir)
    return None


class _Rewrite(NamedTuple):
    """The data as it began, the file as it ended, and the room that it had if that was too little."""

    data_bytes: int
    file_bytes: int
    too_little_room: float


class DiskGuard:
    """The server is made to refuse writes by a `maxmemory` that it always exceeds. Deletes pass that."""

    def __init__(self, data_dir: Path) -> None:
        self._data_dir = data_dir
        self.full = (data_dir / _RESERVE_WHILE_FULL).exists()
        self._headroom = min(_HEADROOM, shutil.disk_usage(data_dir).total // 16)
        self._failed_write = 0
        self._rest_until = 0.0
        self._last_rewrite: _Rewrite | None = None
        self._reserve.touch()

    @property
    def maxmemory(self) -> int:
        return int(self.full)

    def before_start(self) -> None:
        """Leave the server room to start, whatever stopped it."""
        if _last_words(self._data_dir) == _FULL:
            # The server takes back a write that did not fit, so the disk may not look full.
            self._failed_write = min(_free_bytes(self._data_dir), _LARGEST_WRITE)
            self._set_full(True)
        for unfinished in self._data_dir.glob("temp-rewriteaof-*"):
            unfinished.unlink(missing_ok=True)
        if _free_bytes(self._data_dir) < _SLICE:
            self._set_full(True)
            self._give_slice()

    def tend(self, server: Any, pause: Callable[[float], bool]) -> None:
        """One look at the disk. `server` is a client; `pause` sleeps, and is true when it is time to stop."""
        info = server.info("memory", "persistence")
        if info["loading"] or info["aof_rewrite_in_progress"]:
            return
        # The data takes no more room in a file than in memory.
        data_bytes, file_bytes = info["used_memory"], info["aof_current_size"]
        was_full = self.full
        self._set_full(not self._keep_reserve(data_bytes + _SPARE))
        if info["maxmemory"] != self.maxmemory:
            server.config_set("maxmemory", self.maxmemory)
        if self.full and _free_bytes(self._data_dir) < _SLICE and self._held() > data_bytes + _SLICE:
            self._give_slice()
        # The server's own rule would never rewrite because its data has shrunk, and too often in a bulk load.
        may_rest = monotonic() < self._rest_until and _free_bytes(self._data_dir) > _AMPLE
        is_bloated = file_bytes > 2 * data_bytes + self._headroom and not may_rest
        if (was_full or self.full or is_bloated) and self._may_gain(data_bytes, file_bytes):
            self._rewrite(server, pause, data_bytes, file_bytes)
            self._rest_until = monotonic() + _REST_SECONDS

    @property
    def _reserve(self) -> Path:
        return self._data_dir / (_RESERVE_WHILE_FULL if self.full else _RESERVE)

    def _held(self) -> int:
        with suppress(FileNotFoundError):
            return self._reserve.stat().st_size
        return 0

    def _set_full(self, full: bool) -> None:
        if full == self.full:
            return
        before, self.full = self._reserve, full
        before.touch()
        before.replace(self._reserve)
        if full:
            _log.error("the disk of %s is full; updates are refused until it has room", self._data_dir)
        else:
            self._failed_write = 0
            _log.warning("the disk of %s has room again", self._data_dir)

    def _keep_reserve(self, needed: int) -> bool:
        """Whether the reserve is whole, with room to write besides."""
        held = self._held()
        if held > 2 * needed:
            self._resize(held := needed)
        # More is asked for leaving the full state than for staying out of it, or it would flicker.
        headroom = max(2 * self._headroom, self._failed_write + _SPARE) if self.full else self._headroom
        room = _free_bytes(self._data_dir) - headroom
        if room < max(needed - held, 0):
            return False
        if self.full:
            # A quota does not show in the free space, so only taking the room proves that it is there.
            return self._resize(max(held, needed) + headroom) and self._resize(needed)
        return held >= needed or self._resize(min(needed + needed // 8, held + room))

    def _may_gain(self, data_bytes: int, file_bytes: int) -> bool:
        last = self._last_rewrite
        return (
            last is None
            or data_bytes < last.data_bytes - _SLICE
            or file_bytes > last.file_bytes + _SLICE
            or self._room() > last.too_little_room + _SPARE
        )

    def _rewrite(self, server: Any, pause: Callable[[float], bool], data_bytes: int, file_bytes: int) -> None:
        self._last_rewrite = _Rewrite(data_bytes, file_bytes, self._room())
        needs_reserve = _free_bytes(self._data_dir) < data_bytes + self._headroom
        if needs_reserve:
            # Whatever fills the disk may take this room first. What stays lets the server start and delete.
            self._resize(min(self._held(), _SPARE) // 2)
        try:
            server.bgrewriteaof()
            while (after := server.info("persistence"))["aof_rewrite_in_progress"]:
                if pause(0.05):
                    return
            if after["aof_last_bgrewrite_status"] == "ok":
                self._last_rewrite = _Rewrite(data_bytes, after["aof_current_size"], math.inf)
        finally:
            if needs_reserve:
                pause(0.1)  # The old file is removed in the background.
                self._resize(max(min(data_bytes + _SPARE, self._room() - _SLICE), 0))

    def _room(self) -> int:
        return self._held() + _free_bytes(self._data_dir)

    def _give_slice(self) -> None:
        self._resize(max(self._held() - _SLICE, 0))

    def _resize(self, size: int) -> bool:
        held = self._held()
        with self._reserve.open("ab", buffering=0) as file:
            try:
                if size > held:
                    _allocate(file.fileno(), held, size)
            except OSError:
                file.truncate(held)
                return False
            file.truncate(size)
        return True


def _allocate(descriptor: int, start: int, end: int) -> None:
    if hasattr(os, "posix_fallocate"):
        return os.posix_fallocate(descriptor, start, end - start)
    while start < end:
        start += os.write(descriptor, bytes(min(end - start, _MIB)))
    return None


def _free_bytes(data_dir: Path) -> int:
    usage = shutil.disk_usage(data_dir)
    # Some network file systems report no size at all.
    return usage.free if usage.total else 2**62


def _last_words(data_dir: Path) -> str | None:
    """The cause, if the server's log ends with a write that failed."""
    with suppress(OSError), (data_dir / "server.log").open("rb") as log:
        log.seek(max(log.seek(0, os.SEEK_END) - 1024, 0))
        lines = log.read().decode(errors="replace").splitlines()[-3:]
        if lines and _FATAL_WRITE.search(lines[-1]):
            reason = _REASON.search("\n".join(lines))
            if reason and reason[1] not in _NO_ROOM:
                return f"the disk of the data directory cannot be written: {reason[1]}"
            return _FULL
    return None
