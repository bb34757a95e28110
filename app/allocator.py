"""Lets glibc reuse the buffers of bulk requests. Mapping them afresh costs a tenth of an upload's CPU."""

import ctypes
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8
_KEPT_BYTES = 96 * 2**20
_LARGEST_REUSED = 32 * 2**20


def reuse_buffers() -> None:
    """Threads share one heap, so that what is kept does not grow with their number."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        for option, value in (
            (_ARENA_MAX, 1),
            (_MMAP_THRESHOLD, _LARGEST_REUSED),
            (_TRIM_THRESHOLD, _KEPT_BYTES),
        ):
            mallopt(option, value)
