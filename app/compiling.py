"""On a first start, a second process helps to fill numba's cache, and then compiles the other learners."""

import gc
import multiprocessing
import os
import signal
import threading
from multiprocessing.connection import Connection, wait

from learners.warmup import warm_up, warm_up_last_stages

_LOWEST_PRIORITY = 19


def start_helping(ready: Connection) -> None:
    """The other end of `ready` is closed once this process has the kernels that it needs."""
    multiprocessing.get_context("spawn").Process(target=_help, args=(ready,), daemon=True).start()


def end_with_parent() -> None:
    """In a child process: stop when the parent has gone, even if it was killed."""
    parent = multiprocessing.parent_process()
    assert parent is not None

    def watch() -> None:
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()


def _help(ready: Connection) -> None:
    # Ctrl-C reaches the whole group, and is the parent's to answer.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_parent()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if cores > 1:
        gc.disable()
        warm_up_last_stages()
        gc.enable()
    wait([ready])
    os.nice(_LOWEST_PRIORITY)
    warm_up()
