"""Loads the kernels in the background, so that the port can answer while they are compiled."""

import gc
import logging
import os
import signal
import threading
from collections.abc import Callable, Iterable
from multiprocessing.connection import Connection, wait
from time import monotonic

from numba.core import event

from app.runtime import kernels

_log = logging.getLogger("sparsestream.server")
_NOTICE_SECONDS = 10


class Preload(threading.Thread):
    """It begins once the other end of `after` is closed, and ends by closing `then`.

    `if_cold` is called if a kernel is not in the cache. A failure stops the process.
    """

    def __init__(
        self,
        learners: Iterable[str],
        *,
        after: Connection | None = None,
        then: Connection | None = None,
        if_cold: Callable[[], None] | None = None,
    ) -> None:
        super().__init__(daemon=True)
        self.done = threading.Event()
        self.failed = False
        self._learners, self._after, self._then = learners, after, then
        self._if_cold = if_cold
        self.start()

    def run(self) -> None:
        try:
            if self._after:
                wait([self._after])
            with event.install_listener("numba:compile", _AtFirst(self._if_cold)):
                kernels.load(self._learners)
        except Exception:
            _log.exception("the kernels cannot be loaded")
            self.failed = True
            os.kill(os.getpid(), signal.SIGTERM)
            return
        # What imports and kernels made lives as long as the process, and would only slow each collection.
        gc.freeze()
        gc.enable()
        self.done.set()
        if self._then:
            self._then.close()


class _AtFirst(event.Listener):  # type: ignore[misc]
    def __init__(self, call: Callable[[], None] | None) -> None:
        self._call = call

    def on_start(self, _: object) -> None:
        call, self._call = self._call, None
        if call:
            call()

    def on_end(self, _: object) -> None:
        pass


class _CompilingNotice(event.Listener):  # type: ignore[misc]
    """numba reports only real compiling, not what it finds in its cache."""

    _quiet_until = 0.0

    def on_start(self, _: object) -> None:
        if monotonic() >= self._quiet_until:
            self._quiet_until = monotonic() + _NOTICE_SECONDS
            _log.info(
                "compiling kernels for this processor, once; it can take a minute, and requests that need "
                "them wait"
            )

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _CompilingNotice())
