"""The stochastic DCA paper's table, and `sdca` on streams.

python -m benchmarks.papers.sdca DATA_FOLDER [PART ...] runs some parts alone.
"""

import argparse
import math
import resource
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.linear_model import LogisticRegression
from sklearn.multiclass import OneVsRestClassifier

from benchmarks.datasets import load
from benchmarks.report import print_table
from learners import Model
from learners.core.arrays import Floats

# Le Thi, Le, Phan and Tran (2017), Table 2: test accuracy and features kept, both in per cent.
_PAPER = {
    "sim 1": "72.24 / 80",
    "sim 2": "68.60 / 80",
    "sim 3": "99.93 / 80",
    "covertype": "71.58 / 84.7",
    "madelon": "62.60 / 0.43",
    "sensorless": "85.11 / 40",
    "aloi": "82.98 / 63.9",
}
_PAPER_STRENGTHS = (1e-4, 1e-3, 1e-2, 1e-1, 1.0)
_SMALL_SETS = {"madelon": "madelon", "sensorless": "sensorless_subset2200"}
_SMALL_SPLITS, _TUNING_ROWS = 10, 20_000
_LIBLINEAR_SECONDS = 300
_RESULT = "accuracy / kept, %"
_STREAMS = ("spambase", "pendigits", "sms_spam", "adult", "magic", "shuttle", "elec2", "bike_hourly")
_Rows = Iterator[list[object]]


class Split(NamedTuple):
    train: Floats
    train_labels: NDArray[Any]
    test: Floats
    test_labels: NDArray[Any]


class Result(NamedTuple):
    accuracy: float
    kept: list[int]
    width: int
    seconds: float = 0.0
    epochs: int = 0

    def __str__(self) -> str:
        return f"{self.accuracy:.2f} / {100 * len(self.kept) / self.width:.3g}"


def run(data: Path) -> None:
    for part in _PARTS.values():
        part(data)


def _split_rows(n_rows: int, seed: int) -> list[NDArray[np.int64]]:
    return np.split(np.random.default_rng(seed).permutation(n_rows), [n_rows * 4 // 5])


def _split(features: Floats, labels: NDArray[Any], seed: int = 0) -> Split:
    """80 % to train and 20 % to test, standardised by the training rows."""
    train, test = _split_rows(len(labels), seed)
    split = Split(features[train], labels[train], features[test], labels[test])
    centre, spread = split.train.mean(axis=0), split.train.std(axis=0)
    for part in (split.train, split.test):
        part -= centre
        part /= np.where(spread > 0, spread, 1)
    return split


def _table(data: Path, name: str) -> tuple[Floats, NDArray[Any]]:
    frame, labels = load(data, name)
    return np.ascontiguousarray(frame.to_numpy(np.float64)), labels


def _fit(split: Split, **params: Any) -> Result:
    """The time is all of `Model.fit`, after a small fit has loaded the kernels."""
    spec = {"learner": "sdca", "scale": False, "params": params}
    Model(spec).fit(split.train[:20], split.train_labels[:20])
    model, start = Model(spec), time.process_time()
    model.fit(split.train, split.train_labels)
    seconds = time.process_time() - start
    result = _tested(model, split.test, split.test_labels)
    return result._replace(seconds=seconds, epochs=model.report()["fitted_epochs"])


def _tested(model: Model, rows: Floats, labels: NDArray[Any]) -> Result:
    guesses = [guess.prediction for part in np.array_split(rows, 20) for guess in model.predict_many(part)]
    kept = sorted(int(feature.name) for feature in model.active_features())
    return Result(100 * float(np.mean(labels == guesses)), kept, rows.shape[1])


def _mean(results: list[Result]) -> str:
    accuracy = np.mean([result.accuracy for result in results])
    kept = np.mean([100 * len(result.kept) / result.width for result in results])
    return f"{accuracy:.2f} / {kept:.3g}"


def _chosen_strength(inner: Split, strengths: Iterable[float], **params: Any) -> float:
    """The strongest penalty within half a point of the best, on a split of the training rows."""
    accuracies = {strength: _fit(inner, strength=strength, **params).accuracy for strength in strengths}
    best = max(accuracies.values())
    return max(strength for strength, accuracy in accuracies.items() if accuracy >= best - 0.5)


def _simulation(name: str) -> tuple[Floats, NDArray[Any], Floats, Floats]:
    """Rows, labels, class means and covariance. Sim 3 has the 400 useful features that its table needs."""
    if name == "sim 1":
        n_rows, means, covariance = 100_000, 0.5 * (np.arange(50) // 10 == np.c_[:4]), np.eye(50)
    elif name == "sim 2":
        block = 0.6 ** np.abs(np.arange(10) - np.c_[:10])
        n_rows, means, covariance = 150_000, 0.4 * np.c_[:3] * (np.arange(50) < 40), np.kron(np.eye(5), block)
    else:
        n_rows, means, covariance = 250_000, np.c_[:4] / 3 * (np.arange(500) < 400), np.eye(500)
    labels = np.arange(n_rows) % len(means)
    features = np.random.default_rng(1).normal(size=(n_rows, len(covariance)))
    return features @ np.linalg.cholesky(covariance).T + means[labels], labels, means, covariance


def _simulations(data: Path) -> None:
    def rows() -> _Rows:
        for name in ("sim 1", "sim 2", "sim 3"):
            features, labels, means, covariance = _simulation(name)
            directions = np.linalg.solve(covariance, means.T)
            best = (features @ directions - np.diag(means @ directions) / 2).argmax(axis=1) == labels
            # Splitting the Bayes rule's hits as if they were labels picks those of the same test rows.
            bayes = 100 * _split(features[:, :1], best).test_labels.mean()
            # Sim 3 is nearly separable, so its held-out loss falls long after its accuracy has settled.
            result = _fit(_split(features, labels), max_epochs=15)
            exact = result.kept == np.flatnonzero(means.any(axis=0)).tolist()
            yield [name, result, _PAPER[name], f"{bayes:.2f}", "yes" if exact else "no"]

    header = ["set", _RESULT, "paper", "Bayes rule, same rows", "exactly the informative features"]
    print_table("Stochastic DCA: simulations, default settings, at most 15 epochs", header, rows())


def _small_sets(data: Path) -> None:
    def rows() -> _Rows:
        for name, file in _SMALL_SETS.items():
            table = _table(data, file)
            yield [file, _mean([_fit(_split(*table, seed)) for seed in range(_SMALL_SPLITS)]), _PAPER[name]]

    print_table("Stochastic DCA: default settings, mean of 10 splits", ["set", _RESULT, "paper"], rows())


def _variants(data: Path) -> None:
    """The paper's own two algorithms, on the splits that the default variant gets in the other parts."""

    def sets() -> Iterator[tuple[str, list[Split]]]:
        for name in ("sim 1", "sim 2"):
            yield name, [_split(*_simulation(name)[:2])]
        yield "covertype", [_split(*_table(data, "covertype"))]
        for name, file in _SMALL_SETS.items():
            table = _table(data, file)
            yield name, [_split(*table, seed) for seed in range(_SMALL_SPLITS)]

    def tuned(split: Split, variant: str) -> Result:
        inner = _split(split.train[:_TUNING_ROWS], split.train_labels[:_TUNING_ROWS])
        strength = _chosen_strength(inner, _PAPER_STRENGTHS, variant=variant)
        return _fit(split, variant=variant, strength=strength)

    def rows() -> _Rows:
        for name, splits in sets():
            for variant in ("paper", "full"):
                results = [tuned(split, variant) for split in splits]
                yield [name, variant, _mean(results), f"{np.mean([each.epochs for each in results]):.0f}"]

    print_table("Stochastic DCA: the paper's variants", ["set", "variant", _RESULT, "epochs"], rows())


def _many_classes(data: Path) -> None:
    features, labels = _table(data, _SMALL_SETS["sensorless"])

    def held_out(learner: str, seed: int) -> Result:
        train, test = _split_rows(len(labels), seed)
        model = Model({"learner": learner})
        model.learn_many(features[train], labels[train])
        return _tested(model, features[test], labels[test])

    rows = (
        [learner, _mean([held_out(learner, seed) for seed in range(_SMALL_SPLITS)])]
        for learner in ("auto", "sdca", "sparse-group")
    )
    print_table(
        "Sensorless, 11 classes: one pass at the defaults, mean of 10 splits", ["learner", _RESULT], rows
    )


def _covertype(data: Path) -> None:
    split = _split(*_table(data, "covertype"))
    strength = _chosen_strength(_split(split.train, split.train_labels), (1e-4, 1e-3, 3e-3, 1e-2), patience=1)
    ours = {
        "defaults": _fit(split),
        f"strength {strength:g}": _fit(split, strength=strength),
        f"strength {strength:g}, patience 1": _fit(split, strength=strength, patience=1),
    }
    try:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            peer = pool.submit(_liblinear, split).result()
        seconds, over, peer_row = peer.seconds, "", [peer, f"{peer.seconds:.0f}"]
    except BrokenProcessPool:
        seconds, over, peer_row = _LIBLINEAR_SECONDS, "over ", ["stopped", f"over {_LIBLINEAR_SECONDS}"]
    rows = [
        [name, fit, f"{fit.seconds:.1f}", f"{over}{seconds / fit.seconds:.0f}"] for name, fit in ours.items()
    ]
    rows.append(["liblinear, l1, C = 1", *peer_row, ""])
    header = ["fit", _RESULT, "CPU seconds", "times faster than liblinear"]
    print_table("Stochastic DCA: covertype", header, [*rows, ["paper", _PAPER["covertype"], "", 45]])


def _liblinear(split: Split) -> Result:
    """At its own default tolerance, as in the paper. The system ends the process if it runs too long."""
    peer = OneVsRestClassifier(LogisticRegression(solver="liblinear", l1_ratio=1, tol=0.01))
    start = time.process_time()
    resource.setrlimit(resource.RLIMIT_CPU, (math.ceil(start) + _LIBLINEAR_SECONDS,) * 2)
    peer.fit(split.train, split.train_labels)
    seconds = time.process_time() - start
    kept = np.flatnonzero(np.any([each.coef_[0] for each in peer.estimators_], axis=0)).tolist()
    return Result(100 * peer.score(split.test, split.test_labels), kept, split.train.shape[1], seconds, 0)


def _aloi(data: Path) -> None:
    split = _split(*_table(data, "aloi"))
    inner = _split(split.train, split.train_labels)
    step = max((1, 4, 16), key=lambda step: _fit(inner, step=step, max_epochs=2).accuracy)
    result = _fit(split, step=step, max_epochs=12)
    row = [step, result, _PAPER["aloi"], result.epochs]
    print_table("Stochastic DCA: aloi", ["step", _RESULT, "paper", "epochs"], [row])


def _streams(data: Path) -> None:
    def rows() -> _Rows:
        for name in _STREAMS:
            frame, labels = load(data, name)
            spec: dict[str, Any] = {"text": list(frame.columns)} if name == "sms_spam" else {}
            if name == "bike_hourly":
                frame, spec = frame.drop(columns=["casual", "registered", "instant"]), {"task": "regression"}
            elif name != "elec2":
                order = np.random.default_rng(0).permutation(len(labels))
                frame, labels = frame.iloc[order], labels[order]
            model = Model({"learner": "sdca", **spec})
            model.learn_many(frame, labels)
            metrics: dict[str, Any] = model.metrics()["cumulative"]
            score = f"MAE {metrics['mae']:.1f}" if "mae" in metrics else f"{100 * metrics['accuracy']:.1f} %"
            yield [name, score, f"{model.n_active} of {model.n_features}"]

    print_table("sdca on streams, default settings", ["stream", "predict-then-learn", "active"], rows())


def _width(data: Path) -> None:
    def cost(width: int) -> tuple[int, float]:
        generator, n_rows = np.random.default_rng(0), 100_000
        words = np.c_[generator.integers(10, size=n_rows), generator.integers(10, width, size=(n_rows, 19))]
        matrix = sparse.csr_array((np.ones(words.size), words.ravel(), np.arange(0, words.size + 1, 20)))
        labels = (words[:, 0] < 5) ^ (generator.random(n_rows) < 0.1)
        model = Model({"learner": "sdca"})
        model.learn_many(matrix[: n_rows // 2], labels[: n_rows // 2])
        start = time.process_time()
        model.learn_many(matrix[n_rows // 2 :], labels[n_rows // 2 :])
        return model.n_features, (time.process_time() - start) / (n_rows // 2)

    costs = [cost(width) for width in (1000, 10_000, 100_000)]
    rows = [[width, f"{1e6 * each:.0f}", f"{each / costs[0][1]:.1f}"] for width, each in costs]
    print_table("sdca on rows of 20 values", ["features", "microseconds a sample", "ratio"], rows)


_PARTS: dict[str, Callable[[Path], None]] = {
    "simulations": _simulations,
    "small": _small_sets,
    "variants": _variants,
    "classes": _many_classes,
    "covertype": _covertype,
    "aloi": _aloi,
    "streams": _streams,
    "width": _width,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers.sdca")
    parser.add_argument("data", type=Path, help="the folder of data sets")
    parser.add_argument("parts", nargs="+", choices=list(_PARTS), help="covertype and width are timed")
    arguments = parser.parse_args()
    for chosen in arguments.parts:
        _PARTS[chosen](arguments.data)
