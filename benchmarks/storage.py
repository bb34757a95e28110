"""Sizes too large for the tests: restoring a gigabyte, listing 2,000 models, and predicting 200,000 ids.

python -m benchmarks.storage [restore] [listing] [ids] [--checkout PATH]

With a checkout, its service is measured instead. It needs Linux, and 10 GB for `restore`.
"""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

from benchmarks import checkouts
from benchmarks.report import print_table
from benchmarks.servers import RedisServer, Service

_Rows = Iterator[tuple[str, object]]
_FEATURES, _WIDTH = 850_000, 1000
_MODELS = 2000
_IDS = 200_000


def _megabytes(service: Service, field: str) -> float:
    status = Path(f"/proc/{service.process.pid}/status").read_text()
    return int(status.partition(f"{field}:")[2].split()[0]) * 1024 / 1e6


def _restart(service: Service) -> None:
    service.kill()
    service.start()


def restore(service: Service) -> _Rows:
    def command(verb: str) -> str:
        arguments = [*service.command, verb, str(service.folder / "backup"), "--url", service.url]
        result = subprocess.run(arguments, capture_output=True, text=True, check=False)
        return result.stderr.strip()[:200] if result.returncode else "done"

    service.client.put("/v1/models/m", json={"classes": [0, 1, 2, 3]}).raise_for_status()
    rows = [
        {"x": {f"f{number}": 1 for number in range(start, start + _WIDTH)}, "y": start // _WIDTH % 4}
        for start in range(0, _FEATURES, _WIDTH)
    ]
    service.client.post("/v1/models/m/update", json={"samples": rows}).raise_for_status()
    yield "backup", command("backup")
    size = (service.folder / "backup/m.snapshot").stat().st_size / 1e6
    yield "snapshot, MB", round(size)
    service.client.delete("/v1/models/m").raise_for_status()
    _restart(service)
    idle = _megabytes(service, "VmRSS")
    yield "restore", command("restore")
    yield "features restored", service.client.get("/v1/models/m").json().get("n_features")
    peak = _megabytes(service, "VmHWM")
    yield "peak of restoring and loading, MB", f"{peak:.0f} ({peak / size:.2f} times; idle {idle:.0f})"


def listing(service: Service) -> _Rows:
    for number in range(_MODELS):
        service.client.put(f"/v1/models/m{number}").raise_for_status()
        service.client.post(f"/v1/models/m{number}/update", json={"x": [1, 2], "y": 1}).raise_for_status()
    _restart(service)
    idle = _megabytes(service, "VmRSS")
    for path in ("/metrics", "/v1/models", "/v1/models?limit=100"):
        started = time.perf_counter()
        size = len(service.client.get(path).raise_for_status().content)
        yield f"{path} after kill -9", f"{time.perf_counter() - started:.2f} s, {size / 1e6:.2f} MB"
    yield "memory gained, MB", round(_megabytes(service, "VmRSS") - idle)


def ids(service: Service) -> _Rows:
    body = {"samples": [{"x": {"a": number, "b": 1}, "id": number} for number in range(_IDS)]}
    service.client.put("/v1/models/other").raise_for_status()
    service.client.put("/v1/models/ids").raise_for_status()
    with ThreadPoolExecutor(1) as pool:
        started, waits, n_refused = time.perf_counter(), [], 0
        predicted = pool.submit(service.client.post, "/v1/models/ids/predict", json=body)
        while not predicted.done():
            sent = time.perf_counter()
            n_refused += service.client.post("/v1/models/other/update", json={"x": [1], "y": 1}).is_error
            waits.append(time.perf_counter() - sent)
            time.sleep(0.05)
    yield (
        f"predicting {_IDS:,} ids",
        f"{predicted.result().status_code}, {time.perf_counter() - started:.1f} s",
    )
    yield (
        "another model's updates meanwhile",
        f"{n_refused} of {len(waits)} refused; slowest {max(waits):.2f} s",
    )


def main() -> None:
    cases: dict[str, Callable[[Service], _Rows]] = {case.__name__: case for case in (restore, listing, ids)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(cases))
    parser.add_argument("--checkout", type=Path)
    options = parser.parse_args()
    for name in options.cases:
        with tempfile.TemporaryDirectory() as scratch, closing(RedisServer(Path(scratch, "redis"))) as redis:
            redis.start()
            checkout = options.checkout or Path(__file__).parents[1]
            with closing(
                checkouts.service_of(checkout.absolute(), Path(scratch), redis_url=redis.url)
            ) as service:
                service.start()
                print_table(name, ("what", "result"), cases[name](service))


if __name__ == "__main__":
    main()
