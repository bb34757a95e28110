"""Real Redis and sparsestream processes on loopback, for benchmarks and tests to start, kill and restart."""

import os
import random
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

import httpx
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from app.store import binaries

SPARSESTREAM = str(Path(sys.executable).with_name("sparsestream"))

_T = TypeVar("_T")
_ports_given: set[int] = set()


def wait_for(condition: Callable[[], _T], seconds: float = 60) -> _T:
    """Poll until the condition gives something true, and return that. A failure to connect means not yet."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(httpx.TransportError, redis.ConnectionError, redis.TimeoutError):
            if result := condition():
                return result
        time.sleep(0.02)
    raise TimeoutError(f"a condition did not hold within {seconds} s")


def free_port() -> int:
    """Below the range that outgoing connections draw from, so it stays free while its server restarts."""
    while True:
        port = random.SystemRandom().randrange(12_000, 32_000)
        with suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", port))
            if port not in _ports_given:
                _ports_given.add(port)
                return port


def unwind_on_sigterm() -> None:
    """As Ctrl-C does, so that the servers, which have sessions of their own, are stopped on the way out."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)


def clean_environment(settings: Mapping[str, object]) -> dict[str, str]:
    """This process's environment, with these settings in place of any it has."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("SPARSESTREAM_")}
    return inherited | {f"SPARSESTREAM_{name.upper()}": str(value) for name, value in settings.items()}


@cache
def _embedded_binary() -> str:
    return str(binaries.choose().path)


class _Process:
    process: subprocess.Popen[bytes]

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.port = free_port()

    def log(self) -> str:
        return (self.folder / "output.log").read_text(errors="replace")

    def processor_seconds(self) -> float:
        """Of this process alone, on Linux."""
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def kill(self) -> None:
        """`kill -9`, of its workers and forks too."""
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()

    def stop(self) -> int:
        """SIGTERM. Returns the exit status."""
        self.process.terminate()
        return self.process.wait(60)

    def _spawn(self, command: Sequence[str], environment: Mapping[str, str] | None = None) -> None:
        with (self.folder / "output.log").open("ab") as output:
            self.process = subprocess.Popen(
                command,
                cwd=self.folder,
                env=environment,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    def _wait_until(self, is_ready: Callable[[], object]) -> None:
        # With an empty cache, the first start compiles the kernels.
        wait_for(lambda: self.process.poll() is not None or is_ready(), 300)
        if self.process.poll() is not None:
            raise RuntimeError(f"the server ended with status {self.process.returncode}:\n{self.log()}")


class RedisServer(_Process):
    """The server that a service would embed, or the binary that SPARSESTREAM_TEST_REDIS_SERVER names."""

    def __init__(self, folder: Path, *config: str, binary: str | None = None, sentinel: bool = False) -> None:
        super().__init__(folder)
        self.url = f"redis://127.0.0.1:{self.port}"
        self.client: Any = redis.Redis("127.0.0.1", self.port, protocol=2, retry=Retry(NoBackoff(), 0))
        binary = binary or os.environ.get("SPARSESTREAM_TEST_REDIS_SERVER") or _embedded_binary()
        self._command = [binary, str(folder / "redis.conf"), *(["--sentinel"] if sentinel else [])]
        durable = (
            []
            if sentinel
            else ["appendonly yes", "appendfsync always", 'save ""', "repl-diskless-sync-delay 0"]
        )
        (folder / "redis.conf").write_text(
            "\n".join([f"port {self.port}", "bind 127.0.0.1", *durable, *config])
        )

    def start(self) -> None:
        self._spawn(self._command)
        self._wait_until(self._answers)

    def close(self) -> None:
        self.client.close()
        self.kill()

    def _answers(self) -> bool:
        with suppress(redis.AuthenticationError):
            self.client.ping()
        return True


class Service(_Process):
    """`sparsestream serve` with these settings. `client` sends the API key, if there is one.

    `command` may name another checkout's `sparsestream`, and `environment` adds variables.
    """

    def __init__(self, folder: Path, **settings: object) -> None:
        super().__init__(folder)
        self.command = [SPARSESTREAM]
        self.environment: dict[str, str] = {}
        self.url = f"http://127.0.0.1:{self.port}"
        self.data_dir = Path(str(settings.get("data_dir", folder / "data")))
        self.settings = {"port": self.port, "data_dir": self.data_dir, **settings}
        headers = {"Authorization": f"Bearer {settings['api_key']}"} if "api_key" in settings else {}
        self.client = httpx.Client(
            base_url=self.url, headers=headers, timeout=300, trust_env=False, verify=False
        )

    def start(self, *, wait: bool = True) -> None:
        self._spawn([*self.command, "serve"], clean_environment(self.settings) | self.environment)
        if wait:
            self.wait()

    def wait(self) -> None:
        # Unlike /healthz, this is answered only once the kernels have loaded.
        self._wait_until(lambda: self.client.get("/").status_code)

    def embedded_redis(self) -> Any:
        """A client of the service's own Redis."""
        address = (self.data_dir / "server.lock").read_text()
        return redis.Redis.from_url(f"unix://{quote(address)}", protocol=2, retry=Retry(NoBackoff(), 0))

    def kill_embedded_redis(self) -> None:
        with self.embedded_redis() as client:
            os.kill(client.info("server")["process_id"], signal.SIGKILL)

    def close(self) -> None:
        self.client.close()
        self.kill()
        if "redis_url" not in self.settings:
            with suppress(FileNotFoundError, redis.ConnectionError):
                self.kill_embedded_redis()
