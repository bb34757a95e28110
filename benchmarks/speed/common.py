"""Generated rows, and interleaved measurement."""

import statistics
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
import vowpalwabbit
from numpy.typing import NDArray
from river import linear_model, preprocessing

FIELDS = [f"f{i}" for i in range(100)]
HEADER = ["work", "ours, per second", "peer", "peer, per second", "ratio"]
ROUNDS = 5


def dense_rows(n_rows: int) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """100 normal features with four decimals, of which ten decide the label."""
    generator = np.random.default_rng(0)
    matrix = generator.normal(size=(n_rows, len(FIELDS))).round(4)
    return matrix, (matrix[:, :10].sum(axis=1) + generator.normal(size=n_rows) > 0).astype(np.int64)


def named_rows(n_rows: int) -> list[dict[str, Any]]:
    matrix, labels = dense_rows(n_rows)
    return [
        {"x": dict(zip(FIELDS, row, strict=True)), "y": label}
        for row, label in zip(matrix.tolist(), labels.tolist(), strict=True)
    ]


def sparse_rows(n_rows: int, width: int) -> tuple[Any, NDArray[np.int64]]:
    """50 non-zeros a row, spread evenly over all features, which is the worst case for the caches."""
    generator = np.random.default_rng(0)
    entries = (generator.normal(size=50 * n_rows).round(4), generator.integers(width, size=50 * n_rows))
    matrix = scipy.sparse.csr_array((*entries, 50 * np.arange(n_rows + 1)), shape=(n_rows, width))
    matrix.sum_duplicates()
    return matrix, (matrix @ generator.normal(size=width) > 0).astype(np.int64)


def river_model() -> Any:
    return preprocessing.StandardScaler() | linear_model.LogisticRegression(l1=1e-3)


def write_vw_file(path: Path, rows: Iterable[Iterable[tuple[object, float]]], labels: Iterable[int]) -> None:
    with path.open("w") as file:
        for row, label in zip(rows, labels, strict=True):
            print(2 * label - 1, "|", *(f"{name}:{value}" for name, value in row), file=file)


def run_vw(n_rows: int, *options: object) -> None:
    """One pass of FTRL with an l1 penalty. The workspace reads its input as it is made."""
    arguments = ["--quiet", "--ftrl", "--l1", "1", "--loss_function", "logistic", *map(str, options)]
    workspace = vowpalwabbit.Workspace(arg_list=arguments)
    assert workspace.get_weighted_examples() == n_rows
    workspace.finish()


def rate(n_rows: int, work: Callable[[], object]) -> Callable[[], float]:
    def measure() -> float:
        start = time.perf_counter()
        work()
        return n_rows / (time.perf_counter() - start)

    return measure


def medians(*measures: Callable[[], float]) -> list[float]:
    """Take turns, so that a slow moment of the machine falls on all alike. The first turn only warms up."""
    rounds = [[measure() for measure in measures] for _ in range(1 + ROUNDS)][1:]
    return [statistics.median(results) for results in zip(*rounds, strict=True)]


def comparison(work: str, ours: float, peer: str, theirs: float) -> list[object]:
    return [work, rounded(ours), peer, rounded(theirs), f"{ours / theirs:.2f}"]


def rounded(number: float) -> str:
    return f"{float(f'{number:.3g}'):,.0f}"
