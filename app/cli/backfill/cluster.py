"""A Dask cluster, joined or started, and its failures in a command's words."""

import logging
import re
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

from app.cli.client import CommandError
from learners.errors import InputError, quoted

try:
    import dask
    import distributed
except ImportError:
    raise CommandError("--dask needs the extra `dask`: pip install 'sparsestream[dask]'") from None

_CONNECT_SECONDS = 10
_SECONDS_WITHOUT_WORKERS = 120
_LOOK_SECONDS = 1.0
_MOST_LOCAL = 1024
_CONFIG = {
    # A model travels in the graph, where the scheduler keeps it. Scattered, it could die with a worker.
    "distributed.admin.large-graph-warning-threshold": "1 TB",
    # With Dask's 64 kB, every array of a run would be fresh pages.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
    # These feed the dashboard, and take CPU from the workers of `local:N`.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500 ms",
}


class Cluster:
    def __init__(self, client: Any) -> None:
        self.client = client

    def seats(self) -> list[str]:
        """A worker's address for each of its threads. It waits for the first worker."""
        deadline = time.monotonic() + _SECONDS_WITHOUT_WORKERS
        with self._explaining():
            while not (threads := self.client.nthreads()):
                if time.monotonic() > deadline:
                    raise CommandError(f"the Dask cluster has had no worker for {_SECONDS_WITHOUT_WORKERS} s")
                time.sleep(0.1)
        return [address for address in sorted(threads) for _ in range(threads[address])]

    def submit(self, task: Callable[..., Any], *given: Any, seat: str | None = None) -> Any:
        """A future. `seat` is a preference, which keeps the tasks of a round from queueing on one worker."""
        where = {"workers": [seat], "allow_other_workers": True} if seat else {}
        with self._explaining():
            return self.client.submit(task, *given, pure=False, **where)

    def prepare(self, task: Callable[..., Any], *given: Any) -> None:
        """Start this on every worker, and do not wait."""
        for seat in set(self.seats()):
            distributed.fire_and_forget(self.submit(task, *given, seat=seat))

    def map(self, task: Callable[..., Any], *columns: Any, priority: int = 0) -> list[Any]:
        with self._explaining():
            return list(self.client.map(task, *columns, pure=False, priority=priority))

    def result(self, future: Any) -> Any:
        """Dask would wait for ever for a worker to come back. Its own time-out would also end a transfer."""
        with self._explaining():
            while not future.done():
                changed = threading.Event()
                future.add_done_callback(partial(_set, changed))
                while not (changed.wait(_LOOK_SECONDS) or future.done()):
                    self.seats()
                # A result that was lost is "lost" until it has been made again.
                time.sleep(0 if future.done() else 0.1)
            return future.result()

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except (CommandError, InputError):
            raise
        except distributed.KilledWorker as error:
            raise CommandError(
                f"{error.allowed_failures + 1} workers died on one task, perhaps for lack of memory; "
                "split large text files, or write them as Parquet"
            ) from None
        except Exception as error:
            if self.client.status != "running" or isinstance(error, CancelledError | OSError):
                raise CommandError("the connection to the Dask cluster was lost") from None
            raise CommandError(
                f"the Dask cluster failed with {type(error).__name__}: {quoted(str(error), 300)}; its "
                "scheduler and workers need this release of sparsestream, with the extra `dask`"
            ) from error


def local_workers(address: str) -> int | None:
    """The N of `local:N`, or None for a scheduler's address."""
    if not re.match(r"local(:|$)", address):
        return None
    count = address.removeprefix("local:")
    if not (re.fullmatch(r"[0-9]{1,4}", count) and 0 < int(count) <= _MOST_LOCAL):
        raise CommandError(f"--dask {quoted(address)}: give local:N with 1 to {_MOST_LOCAL} workers")
    return int(count)


@contextmanager
def joined(address: str) -> Iterator[Cluster]:
    n_workers = local_workers(address)
    with dask.config.set(_CONFIG), _quiet(), ExitStack() as stack:
        stack.enter_context(_handling(signal.SIGTERM, signal.default_int_handler))
        if n_workers is None:
            client = _connected(address)
        else:
            # The workers inherit this, and leave a terminal's Ctrl-C to the command.
            with _handling(signal.SIGINT, signal.SIG_IGN):
                local = stack.enter_context(_started(n_workers))
            client = distributed.Client(local, set_as_default=False)
        stack.callback(client.close)
        yield Cluster(client)


def _set(event: threading.Event, _: Any) -> None:
    event.set()


def _started(n_workers: int) -> Any:
    return distributed.LocalCluster(
        n_workers=n_workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        # Even without a dashboard, the scheduler would take port 8787.
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    )


def _connected(address: str) -> Any:
    # Made in two steps, as a client that failed to connect must be closed too, or it holds up the exit.
    client = distributed.Client.__new__(distributed.Client)
    try:
        client.__init__(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except BaseException as error:
        with suppress(Exception):
            client.close()
        if not isinstance(error, Exception):
            raise
        # Another kind of server's greeting is taken for the size of a message.
        reason = "something else does" if isinstance(error, MemoryError) else error
        raise CommandError(
            f"no Dask scheduler answers at {quoted(address)} ({reason}); give tcp://HOST:PORT, or local:N"
        ) from None
    return client


@contextmanager
def _handling(number: signal.Signals, handler: Any) -> Iterator[None]:
    before = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a traceback for each failure that the command reports in a line."""
    log = logging.getLogger("distributed")
    level = log.level
    log.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        log.setLevel(level)
