"""HTTP load from wrk, and the servers that it is aimed at. Everything stays on loopback."""

import json
import os
import re
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import httpx

from benchmarks.servers import Service, free_port, wait_for

_SCRIPT = """
local requests, next = {}, 0
function init(arguments)
  for body in io.lines(arguments[1]) do
    table.insert(requests, wrk.format("POST", nil, {["Content-Type"] = "application/json"}, body))
  end
end
function request()
  next = next % #requests + 1
  return requests[next]
end
function done(summary, latency)
  local errors = summary.errors
  print("result", summary.requests / summary.duration * 1e6, latency:percentile(99) / 1000,
        latency.max / 1000, errors.status + errors.connect + errors.read + errors.write + errors.timeout)
end
"""


class Load(NamedTuple):
    per_second: float
    p99_ms: float
    worst_ms: float


class Wrk:
    """32 connections that send these bodies in turn."""

    def __init__(self, folder: Path, name: str, bodies: Sequence[object]) -> None:
        self._script, self._bodies = folder / "post.lua", folder / f"{name}.jsonl"
        self._script.write_text(_SCRIPT)
        self._bodies.write_text("\n".join(map(json.dumps, bodies)))

    def run(self, url: str, seconds: int = 2) -> Load:
        command = [
            "wrk",
            "-t1",
            "-c32",
            f"-d{seconds}s",
            "--timeout=10s",
            "-s",
            self._script,
            url,
            "--",
            self._bodies,
        ]
        output = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True).stdout
        *figures, failures = map(float, re.split(r"result\s", output)[1].split())
        if failures:
            raise RuntimeError(f"requests to {url} failed:\n{output}")
        return Load(*figures)


@contextmanager
def our_service(folder: Path, **settings: Any) -> Iterator[Service]:
    with closing(Service(folder, **settings)) as service:
        service.start()
        yield service


@contextmanager
def uvicorn_app(target: str, folder: Path | None = None, **environment: str) -> Iterator[str]:
    """Serve an ASGI app with uvloop, httptools and no access log. Gives its URL once it answers."""
    port = free_port()
    options = ["--port", str(port), "--no-access-log", "--no-proxy-headers", "--log-level", "warning"]
    command = [sys.executable, "-m", "uvicorn", target, *options]
    with subprocess.Popen(command, cwd=folder, env=os.environ | environment) as process:
        try:
            with httpx.Client(trust_env=False, verify=False) as client:
                wait_for(lambda: client.get(f"http://127.0.0.1:{port}/").status_code)
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()


def create(service: Service, name: str, spec: dict[str, Any]) -> str:
    service.client.put(f"/v1/models/{name}", json=spec).raise_for_status()
    return f"{service.url}/v1/models/{name}"


def post(service: Service, url: str, body: bytes, media_type: str) -> None:
    service.client.post(url, content=body, headers={"Content-Type": media_type}).raise_for_status()
