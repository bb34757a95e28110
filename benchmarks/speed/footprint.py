"""Memory and start-up time. Memory is read from /proc, so this part needs Linux."""

import re
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from benchmarks.report import print_table
from benchmarks.servers import Service, wait_for
from benchmarks.speed import common
from benchmarks.speed.load import create, our_service, post, uvicorn_app
from learners import Model
from learners.registry import PARAMS

_WIDE, _PER_ROW, _ROWS_PER_REQUEST = 1_000_000, 50, 1000
_COMPILING_SECONDS = 30
# Asking more often would take time from the compiler.
_COLD_PAUSE = 0.25


def run(folder: Path) -> None:
    print_table("Memory", ["what", "resident memory"], _memory(folder))
    print_table("Start-up with cached kernels", ["what", "seconds", "ratio to bare FastAPI"], _start(folder))
    print_table("The first start, with no cached kernels", ["what", "seconds"], _first_start(folder))


def fill_wide(service: Service, model: str) -> None:
    for rows in _wide_requests():
        lines = (f"{i % 2} " + " ".join(f"{name}:1" for name in row) for i, row in enumerate(rows))
        post(service, f"{model}/update", "\n".join(lines).encode(), "text/x-libsvm")


def _wide_requests() -> Iterator[list[range]]:
    for first in range(1, _WIDE, _PER_ROW * _ROWS_PER_REQUEST):
        starts = range(first, first + _PER_ROW * _ROWS_PER_REQUEST, _PER_ROW)
        yield [range(start, start + _PER_ROW) for start in starts]


def _resident_mb(pid: int | str = "self") -> float:
    return int(re.findall(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) * 1024 / 1e6


def _wide_model_mb(learner: str) -> float:
    Model({"learner": learner}).learn_many([[1.0]] * 20, [0, 1] * 10)
    before, model = _resident_mb(), Model({"learner": learner})
    for rows in _wide_requests():
        model.learn_many([{f"f{name}": 1.0 for name in row} for row in rows], [0, 1] * (len(rows) // 2))
    assert model.n_features == _WIDE
    return _resident_mb() - before


def _memory(folder: Path) -> Iterator[list[object]]:
    for learner in ("reweighted-rda", "auto"):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            yield [
                f"a million features, `{learner}`",
                f"{fresh.submit(_wide_model_mb, learner).result():.0f} MB",
            ]
    samples = [
        {"x": dict(list(sample["x"].items())[:20]), "y": sample["y"]} for sample in common.named_rows(100)
    ]
    with our_service(folder / "many") as service:
        before = _resident_mb(service.process.pid)
        yield ["the service with no models", f"{before:.0f} MB"]
        models = [create(service, f"m{number}", {}) for number in range(1000)]
        for model in models:
            service.client.post(f"{model}/update", json={"samples": samples}).raise_for_status()
        for model in models:
            assert service.client.post(f"{model}/predict", json={"x": samples[0]["x"]}).json()[
                "probabilities"
            ]
        yield [
            "1,000 `auto` models of 20 features, all loaded",
            f"{_resident_mb(service.process.pid) - before:.0f} MB more",
        ]


def _start(folder: Path) -> Iterator[list[object]]:
    (folder / "bare.py").write_text("from fastapi import FastAPI\napp = FastAPI()\n")
    first_requests: list[float] = []

    def bare() -> float:
        start = time.perf_counter()
        with uvicorn_app("bare:app", folder):
            return time.perf_counter() - start

    def ours() -> float:
        with closing(Service(folder / f"start{len(first_requests)}")) as service:
            start = time.perf_counter()
            service.start()
            wait_for(partial(_succeeds, service, "/readyz"))
            ready = time.perf_counter() - start
            first_requests.append(max(_first_use(service, learner) for learner in PARAMS))
        return ready

    theirs, ready = common.medians(bare, ours)
    yield ["bare FastAPI", f"{theirs:.2f}", ""]
    yield ["the service and its Redis, ready", f"{ready:.2f}", f"{ready / theirs:.1f}"]
    yield ["slowest first create, update and predict of any learner", f"{max(first_requests[1:]):.2f}", ""]


def _first_start(folder: Path) -> Iterator[list[object]]:
    for late in (0, _COMPILING_SECONDS):
        with closing(Service(folder / f"cold{late}")) as service:
            service.environment["NUMBA_CACHE_DIR"] = str(folder / f"cache{late}")
            start = time.perf_counter()
            service.start(wait=False)
            for path in ("/healthz", "/readyz"):
                wait_for(partial(_succeeds, service, path, _COLD_PAUSE), 300)
                if not late:
                    yield [f"`{path}` succeeds", f"{time.perf_counter() - start:.1f}"]
            time.sleep(late)
            yield [f"the first `sdca` model, {late} s after that", f"{_first_use(service, 'sdca'):.1f}"]


def _succeeds(service: Service, path: str, pause: float = 0.0) -> bool:
    time.sleep(pause)
    return service.client.get(path).is_success


def _first_use(service: Service, learner: str) -> float:
    samples, start = common.named_rows(30), time.perf_counter()
    model = create(service, learner, {"learner": learner})
    service.client.post(f"{model}/update", json={"samples": samples}).raise_for_status()
    service.client.post(f"{model}/predict", json={"x": samples[0]["x"]}).raise_for_status()
    return time.perf_counter() - start
