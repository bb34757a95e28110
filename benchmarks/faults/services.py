"""Services that the launcher forks."""

import json
import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import Any

import httpx

from benchmarks.servers import clean_environment, free_port, wait_for


class Launcher:
    """`python` belongs to the checkout that is tested."""

    def __init__(self, python: Path, learners: list[str]) -> None:
        self._process = subprocess.Popen(
            [python, "-P", Path(__file__).with_name("launcher.py"), *learners],
            env=clean_environment({}) | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": ""},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def fork(self, folder: Path, settings: dict[str, object]) -> int:
        assert self._process.stdin and self._process.stdout
        environment = {f"SPARSESTREAM_{name.upper()}": str(value) for name, value in settings.items()}
        print(json.dumps([str(folder), environment]), file=self._process.stdin, flush=True)
        return int(self._process.stdout.readline())

    def close(self) -> None:
        self._process.communicate()


class ForkedService:
    def __init__(self, launcher: Launcher, folder: Path, settings: dict[str, object]) -> None:
        folder.mkdir(parents=True)
        self.folder = folder
        self.port = free_port()
        self.client = httpx.Client(
            base_url=f"http://127.0.0.1:{self.port}", timeout=120, trust_env=False, verify=False
        )
        self._launcher = launcher
        self._settings = settings | {"port": self.port}
        self._pid: int | None = None

    def start(self) -> None:
        self._pid = self._launcher.fork(self.folder, self._settings)
        wait_for(lambda: self.client.get("/healthz").is_success)

    def send_signal(self, number: int) -> bool:
        """Whether the process was there to get it."""
        with suppress(ProcessLookupError):
            if self._pid:
                os.kill(self._pid, number)
                return True
        return False

    def end(self, number: int = signal.SIGKILL) -> None:
        self.send_signal(number)
        wait_for(lambda: not self.send_signal(0))
        self._pid = None

    def order_error(self, order: dict[str, Any]) -> None:
        (self.folder / "raised").unlink(missing_ok=True)
        draft = self.folder / "order.new"
        draft.write_text(json.dumps(order))
        draft.replace(self.folder / "order")

    def has_raised(self) -> bool:
        return (self.folder / "raised").exists()

    def close(self) -> None:
        self.client.close()
        self.end()
