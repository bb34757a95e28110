"""Whether real databases, onnxruntime and Triton's client give the service's predictions.

    python -m benchmarks.exports DATA_FOLDER

The service learns up to 20,000 shuffled rows of each table, and all predict up to 3,000 others. The exit
status is 1 if a label differs, or a probability or a regression's prediction by more than 1e-6.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from benchmarks import awkward, datasets, runtimes
from benchmarks.report import print_table
from benchmarks.runtimes import Answers, Table
from benchmarks.servers import Service

_LEARNED, _PREDICTED, _TOLERANCE = 20_000, 3000, 1e-6
_SPECS: dict[str, dict[str, Any]] = {
    "adult": {},
    "bike_hourly": {"task": "regression", "ignore": ["casual", "registered", "instant"]},
    "pendigits": {},
    "awkward": awkward.SPEC,
    "sms_spam": {"text": ["text"]},
}
_TARGETS = ("SQLite", "DuckDB", "PostgreSQL", "onnxruntime", "Triton, binary", "Triton, JSON")


def _load(folder: Path, name: str) -> tuple[Table, list[Any]]:
    if name == "awkward":
        table, scores = awkward.table(_LEARNED)
        return table, list(map(awkward.label, scores))
    frame, labels = datasets.load(folder, name)
    order = np.random.default_rng(0).permutation(len(labels))[: _LEARNED + _PREDICTED]
    return frame.iloc[order].to_dict("list"), labels[order].tolist()


def _gap(given: Answers, expected: Answers, *, regression: bool) -> float:
    if regression:
        return float(np.abs(np.subtract(given.predictions, expected.predictions)).max())
    if given.predictions != expected.predictions:
        return np.inf
    return float(np.abs(given.probabilities - expected.probabilities).max())


def _compare(
    service: Service, server: Any, name: str, spec: dict[str, Any], table: Table, labels: list[Any]
) -> tuple[int, list[float]]:
    """The number of terms, and each target's largest difference."""

    def ask(method: str, route: str, body: object = None, **query: str) -> Any:
        content = None if body is None else msgspec.json.encode(body)
        path = f"/v1/models/{name}{route}"
        return service.client.request(method, path, content=content, params=query).raise_for_status()

    rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    ask("PUT", "", spec)
    ask("POST", "/update", [{"x": x, "y": y} for x, y in zip(rows[:-_PREDICTED], labels, strict=False)])
    replies = ask("POST", "/predict", [{"x": x} for x in rows[-_PREDICTED:]]).json()["predictions"]
    chances = np.array([list((reply["probabilities"] or {}).values()) for reply in replies])
    expected = Answers([reply["prediction"] for reply in replies], chances)
    held_out = {field: column[-_PREDICTED:] for field, column in table.items()}
    databases: dict[str, Callable[[str, Table], runtimes.Result]] = {
        "sqlite": runtimes.in_sqlite,
        "duckdb": runtimes.in_duckdb,
        "postgres": partial(runtimes.in_postgres, server),
    }
    answers = [
        databases[dialect](ask("GET", "/export", format="sql", dialect=dialect).text, held_out).answers
        for dialect in databases
    ]
    answers.append(runtimes.in_onnxruntime(ask("GET", "/export", format="onnx").content, held_out))
    answers += [runtimes.through_triton(service.url, name, held_out, binary=form) for form in (True, False)]
    gaps = [_gap(given, expected, regression=spec.get("task") == "regression") for given in answers]
    return ask("GET", "").json()["n_active"], gaps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=_SPECS, nargs="+", default=list(_SPECS))
    arguments = parser.parse_args()
    programs, gaps = runtimes.postgres_programs() or sys.exit("PostgreSQL is not installed"), []

    def rows(service: Service, server: Any) -> Iterator[list[object]]:
        for name in arguments.only:
            table, labels = _load(arguments.folder, name)
            for learner in ("auto", "rules"):
                spec = {**_SPECS[name], "learner": learner}
                n_terms, own = _compare(service, server, f"{name}-{learner}", spec, table, labels)
                gaps.extend(own)
                yield [name, learner, n_terms, *(f"{gap:.0e}" for gap in own)]

    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Service(Path(folder))) as service,
        runtimes.postgres(programs) as server,
    ):
        service.start()
        header = ["table", "learner", "terms", *_TARGETS]
        print_table("The largest difference from the service", header, rows(service, server))
    sys.exit(not all(gap <= _TOLERANCE for gap in gaps))


if __name__ == "__main__":
    main()
