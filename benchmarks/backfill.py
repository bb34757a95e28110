"""`learn --dask`: its accuracy beside one shuffled pass, its speed with one and two workers, and its costs.

python -m benchmarks.backfill DATA [--only accuracy|speed|costs] [--sets NAME ...]
"""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from app.cli.backfill.cluster import Cluster, joined
from app.cli.backfill.parts import files_of
from app.cli.backfill.reading import Job
from app.cli.backfill.rounds import Backfill
from app.cli.findings import Findings
from app.cli.progress import Bar
from app.formats import ReadOptions
from benchmarks.accuracy.streams import SPECS
from benchmarks.datasets import load
from benchmarks.report import print_table
from benchmarks.servers import SPARSESTREAM, Service, clean_environment, unwind_on_sigterm
from learners import Limits, Model, Spec
from learners.backfill import Merge, learn_share
from learners.core.snapshot import pack
from learners.engine import Engine
from learners.warmup import warm_up

_SETS = ("covertype", "adult", "sms_spam")
_WORKERS = (2, 32)
_COPIES = 10
_WIDE_FEATURES = 100_000
_HELD_OUT, _MOST_HELD_OUT = 0.2, 30_000
_ROWS_PER_SET, _FEWEST_SPLITS, _MOST_SPLITS = 250_000, 2, 5


def _read(cluster: Cluster, spec: dict[str, Any], paths: Sequence[Path], k: int) -> Backfill:
    """A task's result does not depend on where it runs, so any cluster can stand in for k workers."""
    model = Engine(Spec.parse(spec), Limits())
    backfill = Backfill(cluster, model, k, Findings(), Bar())
    job = Job(model.spec, model.limits, ReadOptions(), None, skip_bad_rows=False, among_several=True)
    backfill.read(files_of(list(map(str, paths))), job)
    return backfill


def _score(model: Model, features: Any, targets: Any) -> float:
    """Per cent: the accuracy, or in regression the variance explained."""
    predicted = np.array([each.prediction for each in model.predict_many(features)])
    if model.spec.task == "regression":
        return float(100 * (1 - np.mean((predicted - targets) ** 2) / np.var(targets)))
    return float(100 * np.mean(predicted == targets))


def _accuracy(cluster: Cluster, data: Path, name: str, folder: Path) -> list[object]:
    (features, targets), spec = load(data, name), SPECS.get(name, {})
    n_splits = min(max(_ROWS_PER_SET // len(targets), _FEWEST_SPLITS), _MOST_SPLITS)
    results, widest = [], 0
    for seed in range(n_splits):
        order = np.random.default_rng(seed).permutation(len(targets))
        held_out, rest = np.split(order, [int(_HELD_OUT * len(order))])
        models = [Model(spec)]
        models[0].learn_many(features.iloc[rest], targets[rest])
        table = pd.concat([features, pd.Series(targets, name="label")], axis=1)
        by_label = table.iloc[rest].sort_values("label", kind="stable")
        paths = [folder / f"{number}.parquet" for number in range(3)]
        cuts = (len(rest) * np.array([0, 0.8, 0.99, 1])).astype(int)
        for path, start, stop in zip(paths, cuts, cuts[1:], strict=False):
            by_label.iloc[start:stop].to_parquet(path, index=False, row_group_size=50_000)
        for k in _WORKERS:
            backfill = _read(cluster, spec, paths, k)
            backfill.learn()
            models.append(Model.load(pack(backfill.model.dump())))
            widest = max(widest, backfill.costs.widest)
        rows = held_out[:_MOST_HELD_OUT]
        results.append(
            [(_score(model, features.iloc[rows], targets[rows]), model.n_active) for model in models]
        )
    return [
        name,
        n_splits,
        *(f"{score:.2f} ({size:.0f})" for score, size in np.mean(results, axis=0)),
        widest,
    ]


def _speeds(file: Path, folder: Path) -> Iterator[list[object]]:
    n_rows, seconds = _COPIES * len(pd.read_csv(file, usecols=["label"])), []
    with closing(Service(folder)) as service:
        service.start()
        for number, flags in enumerate((["--dask", "local:1"], ["--dask", "local:2"], ["--shuffle"])):
            command = [SPARSESTREAM, "learn", f"model-{number}", *[str(file)] * _COPIES, *flags]
            began = time.perf_counter()
            subprocess.run(
                command, env=clean_environment({"url": service.url}), check=True, capture_output=True
            )
            seconds.append(took := time.perf_counter() - began)
            yield [f"`{' '.join(flags)}`", f"{took:.1f}", f"{n_rows / took:,.0f}", f"{seconds[0] / took:.2f}"]


def _costs(file: Path, folder: Path) -> Iterator[tuple[str, str]]:
    began = time.perf_counter()
    with joined("local:2") as cluster:
        cluster.prepare(warm_up, ("auto",))
        pd.read_csv(file, nrows=2000).to_csv(small := folder / "small.csv", index=False)
        _read(cluster, {}, [small], 2).learn()
        yield "start-up of 2 workers, with a run of 2,000 rows", f"{time.perf_counter() - began:.1f} s"

        def clocks() -> Any:
            """The workers' CPU time, and that of the coordinator with the scheduler."""
            return np.array([sum(cluster.client.run(time.process_time).values()), time.process_time()])

        start = clocks()
        backfill = _read(cluster, {}, [file] * _COPIES, 2)
        read = clocks()
        backfill.learn()
        reading, learning = read - start, clocks() - read
    costs, n_rows = backfill.costs, backfill.n_rows
    yield "rows read and dealt per worker CPU-second", f"{n_rows / reading[0]:,.0f}"
    yield "rows shuffled and learned per worker CPU-second", f"{n_rows / learning[0]:,.0f}"
    yield "both", f"{n_rows / (reading + learning)[0]:,.0f}"
    yield "bytes per row held on the workers", f"{costs.hand_bytes / n_rows:.0f}"
    yield "rounds; learning tasks", f"{costs.rounds}; {costs.tasks}"
    yield "rows in the largest task", f"{costs.largest_share:,}"
    yield "model bytes to a task; change bytes from it", f"{costs.model_bytes:,}; {costs.change_bytes:,}"
    yield "merge CPU per task", f"{1000 * costs.merge_seconds / costs.tasks:.1f} ms"
    yield (
        "coordinator and scheduler CPU while reading; while learning",
        f"{reading[1]:.1f} s; {learning[1]:.1f} s",
    )


def _wide_costs() -> Iterator[tuple[str, str]]:
    """Of one task whose rows touch every feature."""
    model, generator = Engine(Spec.parse({}), Limits()), np.random.default_rng(0)
    n_rows = _WIDE_FEATURES // 10
    rows = [{str(field): f"v{row}" for field in range(10)} for row in range(n_rows)]
    batch = model.encoder.labelled(model.encoder.rows(rows), generator.integers(2, size=n_rows))
    model.apply(batch)
    merge, times = Merge(model, 4), [time.process_time()]
    change = learn_share(merge.start, batch, 4)
    times.append(time.process_time())
    merge.add(change)
    times.append(time.process_time())
    pack(merge.finish().dump())
    task, adding, finishing = 1000 * np.diff([*times, time.process_time()])
    wide = f"with {_WIDE_FEATURES:,} features, all touched:"
    yield f"{wide} model bytes; change bytes", f"{len(merge.start):,}; {len(change):,}"
    yield f"{wide} CPU of a task of {n_rows:,} rows", f"{task:.0f} ms"
    yield f"{wide} merge CPU per task; per round", f"{adding:.0f} ms; {finishing:.0f} ms"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", choices=("accuracy", "speed", "costs"))
    parser.add_argument("--sets", nargs="+", default=_SETS, help="For accuracy: NAME.csv.gz in DATA.")
    arguments = parser.parse_args()
    covertype = (arguments.data / "covertype.csv.gz").resolve()
    unwind_on_sigterm()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if arguments.only in (None, "accuracy"):
            with joined("local:2") as cluster:
                print_table(
                    "Held-out accuracy in % (active features), from files sorted by label",
                    ["data", "splits", "one shuffled pass", "2 workers", "32 simulated", "most at once"],
                    (_accuracy(cluster, arguments.data, each, folder) for each in arguments.sets),
                )
        if arguments.only in (None, "speed"):
            print_table(
                f"The whole command, on {_COPIES} copies of covertype.csv.gz",
                ["flags", "seconds", "rows a second", "against one worker"],
                _speeds(covertype, folder / "service"),
            )
        if arguments.only in (None, "costs"):
            print_table(
                "Costs on the same files, with 2 workers",
                ["cost", "measured"],
                chain(_costs(covertype, folder), _wide_costs()),
            )


if __name__ == "__main__":
    main()
