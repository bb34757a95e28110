"""A private Valkey or Redis server in the data directory, for a service that was given no Redis URL."""

import fcntl
import logging
import os
import shutil
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

from app.store import binaries
from app.store.disk import DiskGuard
from app.store.errors import StoreSetupError

_log = logging.getLogger("sparsestream.store")
_LONGEST_SOCKET_PATH = 100
_ORPHAN_SECONDS = 60
_TENDING_SECONDS = 0.25
_SETTINGS = {
    "port": "0",
    "unixsocketperm": "600",
    "appendonly": "yes",
    "appendfsync": "always",
    # Below this size, `DiskGuard` decides when to rewrite.
    "auto-aof-rewrite-min-size": "1gb",
    "save": "",
    "rdbcompression": "no",
    "maxmemory-policy": "noeviction",
    "loglevel": "warning",
}
# An allocator would hand the pages of each large entry back and fault them in again, which doubles its cost.
# jemalloc does so unless a decay is off. With this one off, the system takes idle pages when it needs them.
_ALLOCATOR = {
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(128 * 2**20),
    **dict.fromkeys(("MALLOC_CONF", "JE_MALLOC_CONF"), "oversize_threshold:0,muzzy_decay_ms:-1"),
}


@contextmanager
def embedded_server(data_dir: Path) -> Iterator["EmbeddedServer"]:
    """Start the server, without waiting for it."""
    data_dir = data_dir.resolve()
    with ExitStack() as stack:
        try:
            server = _start(data_dir, stack)
        except OSError as error:
            raise StoreSetupError(f"the data directory {data_dir} cannot be used: {error.strerror}") from None
        stack.callback(server.stop)
        yield server


def _start(data_dir: Path, stack: ExitStack) -> "EmbeddedServer":
    data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    service_lock = stack.enter_context((data_dir / "service.lock").open("ab"))
    # The server inherits this lock, so it is held exactly as long as a server lives.
    server_lock = stack.enter_context((data_dir / "server.lock").open("ab+", buffering=0))
    if not _take(service_lock):
        raise StoreSetupError(
            f"another sparsestream service is using the data directory {data_dir}; stop it, choose "
            "another --data-dir, or let several services share a Redis with --redis-url"
        )
    _stop_orphan(server_lock)
    binary, disk = binaries.choose(data_dir), DiskGuard(data_dir)
    disk.before_start()
    binaries.record(data_dir, binary.release)
    address = data_dir / "server.sock"
    if len(os.fsencode(address)) > _LONGEST_SOCKET_PATH:
        address = Path(tempfile.mkdtemp(prefix="sparsestream-")) / address.name
        stack.callback(shutil.rmtree, address.parent, ignore_errors=True)
    server_lock.truncate(0)
    server_lock.write(os.fsencode(address))
    return EmbeddedServer(binary, data_dir, address, server_lock, disk)


class EmbeddedServer:
    def __init__(
        self, binary: binaries.Binary, data_dir: Path, address: Path, lock: IO[bytes], disk: DiskGuard
    ) -> None:
        self.url = f"unix://{quote(str(address))}"
        self.binary = binary
        self._data_dir = data_dir
        self._address = address
        self._client = _client(address)
        self._lock = lock
        self._disk = disk
        self._log_file = data_dir / "server.log"
        self._stopping = threading.Event()
        self._keeper = threading.Thread(target=self._keep_alive, daemon=True)
        self._process = self._spawn()

    def wait(self) -> None:
        """Return once it answers. From then on it is started again whenever it dies."""
        while not self._answers():
            if self._process.poll() is not None:
                last_words = self._log_file.read_text(errors="replace").splitlines()[-3:]
                raise StoreSetupError("\n".join(["the embedded Redis did not start:", *last_words]))
            time.sleep(0.005)
        self._keeper.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._keeper.is_alive():
            self._keeper.join()
        self._client.close()
        self._process.terminate()
        try:
            self._process.wait(10)
        except subprocess.TimeoutExpired:
            # Everything acknowledged is on disk already.
            self._process.kill()
            self._process.wait()

    def _answers(self) -> bool:
        with suppress(RedisError):
            return bool(self._client.ping())
        return False

    def _keep_alive(self) -> None:
        complaint = ""
        while not self._stopping.is_set():
            try:
                if self._process.poll() is not None:
                    _log.warning("the embedded Redis stopped (see %s); starting it again", self._log_file)
                    self._disk.before_start()
                    self._process = self._spawn()
                # A server that does not answer is starting, or is found dead at the next turn.
                with suppress(RedisError):
                    self._disk.tend(self._client, self._stopping.wait)
            except OSError as error:
                if complaint != (complaint := str(error)):
                    _log.error("the embedded Redis cannot be looked after: %s", error)
            self._stopping.wait(_TENDING_SECONDS)

    def _spawn(self) -> subprocess.Popen[bytes]:
        settings = _SETTINGS | {"unixsocket": str(self._address), "maxmemory": str(self._disk.maxmemory)}
        with self._log_file.open("ab", buffering=0) as output:
            # This also keeps the last words of an earlier server from being taken for this one's.
            with suppress(OSError):
                output.write(b"starting %b\n" % os.fsencode(self.binary.path))
            return subprocess.Popen(
                [
                    self.binary.path,
                    *(part for name, value in settings.items() for part in (f"--{name}", value)),
                ],
                cwd=self._data_dir,
                # Its log is read for the cause of a failure, and it refuses a locale that is not installed.
                env=_ALLOCATOR | dict(os.environ) | {"LC_ALL": "C"},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                pass_fds=[self._lock.fileno()],
                # Ctrl-C must not reach the server while the service still drains into it.
                start_new_session=True,
            )


def _stop_orphan(lock: IO[bytes]) -> None:
    """Stop the server that a killed service left behind. The lock file holds its address."""
    deadline = time.monotonic() + _ORPHAN_SECONDS
    while not _take(lock):
        if time.monotonic() > deadline:
            raise StoreSetupError(f"a Redis server from an earlier run holds {lock.name} and does not stop")
        lock.seek(0)
        with suppress(RedisError), _client(Path(os.fsdecode(lock.read()))) as orphan:
            orphan.shutdown()
        time.sleep(0.02)


def _take(lock: IO[bytes]) -> bool:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _client(address: Path) -> Any:
    return Redis(unix_socket_path=str(address), socket_timeout=5, protocol=2, retry=Retry(NoBackoff(), 0))
