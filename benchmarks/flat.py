"""Ten times the samples should leave process memory, Redis memory and restart time as they were.

python -m benchmarks.flat [--samples 100000] [--learners auto sdca]
"""

import argparse
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from itertools import count
from pathlib import Path

import numpy as np

from benchmarks.report import print_table
from benchmarks.servers import Service

_PATH = "/v1/models/flat"
_ROWS, _FIELDS = 500, 20
_FEATURES = 20_000
_MIB = 2**20


def _bodies() -> Iterator[bytes]:
    """CSV with a category that is new in every row, so that the features limit is at work too."""
    generator = np.random.default_rng(0)
    rows = generator.normal(size=(20 * _ROWS, _FIELDS))
    lines = [",".join(f"{value:.3f}" for value in row) + f",{int(row[:3].sum() > 0)}" for row in rows]
    header = ",".join([*(f"x{i}" for i in range(_FIELDS)), "label", "visitor"])
    for start in count(0, _ROWS):
        body = (f"{lines[row % len(lines)]},v{row}" for row in range(start, start + _ROWS))
        yield "\n".join([header, *body]).encode()


def _resident_bytes(service: Service) -> int:
    status = Path(f"/proc/{service.process.pid}/status").read_text()
    return 1024 * int(status.partition("VmRSS:")[2].split()[0])


def _restart_seconds(service: Service) -> float:
    """From the start after `kill -9` of the service and its Redis, until the model answers."""
    service.kill()
    service.kill_embedded_redis()
    started = time.perf_counter()
    service.start()
    service.client.get(_PATH).raise_for_status()
    return time.perf_counter() - started


def _measure(folder: Path, learner: str, samples: int) -> tuple[object, ...]:
    with closing(Service(folder, max_features=_FEATURES, preload=learner)) as service:
        service.start()
        service.client.put(_PATH, json={"learner": learner}).raise_for_status()
        process_bytes = redis_bytes = 0
        with service.embedded_redis() as redis:
            for body, turn in zip(_bodies(), range(samples // _ROWS), strict=False):
                headers = {"Content-Type": "text/csv", "Idempotency-Key": str(turn)}
                service.client.post(f"{_PATH}/update", content=body, headers=headers).raise_for_status()
                process_bytes = max(process_bytes, _resident_bytes(service))
                redis_bytes = max(redis_bytes, redis.info("memory")["used_memory"])
        restart = statistics.median(_restart_seconds(service) for _ in range(3))
    return (
        learner,
        f"{samples:,}",
        f"{process_bytes / _MIB:.0f}",
        f"{redis_bytes / _MIB:.0f}",
        f"{restart:.1f}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100_000)
    parser.add_argument("--learners", nargs="+", default=["auto"])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        print_table(
            "Memory and restart time",
            ("learner", "samples", "peak process MiB", "peak Redis MiB", "restart s"),
            (
                _measure(Path(folder, f"{learner}-{samples}"), learner, samples)
                for learner in arguments.learners
                for samples in (arguments.samples, 10 * arguments.samples)
            ),
        )


if __name__ == "__main__":
    main()
