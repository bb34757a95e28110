"""The peak memory of `sparsestream learn` on a CSV file and on ten times that file.

python -m benchmarks.client_memory covertype.csv.gz
"""

import argparse
import gzip
import json
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from benchmarks.report import print_table
from benchmarks.servers import SPARSESTREAM, Service, clean_environment

_COPIES = 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="a gzipped CSV file with a header and a column `label`")
    file = parser.parse_args().file
    with tempfile.TemporaryDirectory() as folder, closing(Service(Path(folder))) as service:
        service.start()
        files = [_repeated(file, copies, Path(folder)) for copies in (1, _COPIES)]
        header = ("order", "rows", "peak MB", f"rows, {_COPIES} times", "peak MB", "ratio")
        print_table(f"Peak client memory on {file.name}", header, _rows(service, files))


def _rows(service: Service, files: list[Path]) -> Iterator[tuple[str, ...]]:
    for order, flags in {"as in the file": [], "`--shuffle`": ["--shuffle"]}.items():
        (few, small), (many, large) = (_learn(service, file, flags) for file in files)
        yield order, f"{few:,}", f"{small:.0f}", f"{many:,}", f"{large:.0f}", f"{large / small:.2f}"


def _repeated(file: Path, copies: int, folder: Path) -> Path:
    path = folder / f"{copies}.csv"
    with path.open("wb") as output:
        for copy in range(copies):
            with gzip.open(file) as source:
                if copy:
                    source.readline()
                shutil.copyfileobj(source, output)
    return path


def _learn(service: Service, file: Path, flags: list[str]) -> tuple[int, float]:
    """The rows learned, and the client's peak resident memory in MB."""
    command = [SPARSESTREAM, "learn", "memory", str(file), "--learner", "reweighted-rda", "--json", *flags]
    environment = clean_environment({"url": service.url})
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        assert process.stdout
        report = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    service.client.delete("/v1/models/memory").raise_for_status()
    return report["rows"], usage.ru_maxrss * 1024 / 1e6


if __name__ == "__main__":
    main()
