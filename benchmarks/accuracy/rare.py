"""Rare positives: held-out AUC along the stream, less that of a logistic regression refitted on the past."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import vowpalwabbit
from numpy.typing import NDArray
from river import linear_model, preprocessing
from scipy import sparse
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from benchmarks.accuracy.rare_streams import SHAPES, RareStream, generated, thinned
from benchmarks.report import print_table
from learners import Model

_LEARNERS = ("auto", "reweighted-rda", "sdca")
_SHARES, _TABLES = (0.05, 0.01, 0.001), ("adult", "magic", "covertype")
_SEEDS, _TABLE_SEEDS = 10, 5
_FIRST_POSITIVES, _GROWTH = 50, 1.4
_LOOKS_PER_CHECK = 8


class _Contender(NamedTuple):
    learn: Callable[[Any, NDArray[np.bool_]], object]
    score: Callable[[Any], Iterable[float]]
    is_empty: Callable[[], bool] = bool


def run(folder: Path, seed: int) -> None:
    ours = {f"`{name}`": partial(_ours, name) for name in _LEARNERS}
    peers = {"River scaled": _river, "VW": _vowpal_wabbit}
    title = f"Mean over the checks (and at the first, after {_FIRST_POSITIVES} positives)"
    print_table(
        f"{title}: generated",
        ["stream", "batch AUC", *ours, "`auto` empty"],
        (
            _row(
                f"{shape}, {100 * share:g} %",
                ours,
                (generated(shape, share, seed + i) for i in range(_SEEDS)),
            )
            for shape in SHAPES
            for share in _SHARES
        ),
    )
    print_table(
        f"{title}: thinned to 0.5 %",
        ["stream", "batch AUC", *ours, *peers, "`auto` empty"],
        (
            _row(name, ours | peers, (thinned(folder, name, 0.005, seed + i) for i in range(_TABLE_SEEDS)))
            for name in _TABLES
        ),
    )


def _row(name: str, contenders: dict[str, Any], streams: Iterable[RareStream]) -> list[object]:
    references, gaps, looks = [], [], []
    for stream in streams:
        checks = _checks(stream.labels)
        batch = np.array([_refitted(stream, check) for check in checks])
        walks = [_walk(make(), stream, checks) for make in contenders.values()]
        references.append(batch.mean())
        gaps.append([((aucs - batch).mean(), (aucs - batch)[0]) for aucs, _ in walks])
        looks += walks[0][1]
    cells = [f"{mean:+.3f} ({first:+.3f})" for mean, first in np.mean(gaps, axis=0)]
    return [name, f"{np.mean(references):.3f}", *cells, f"{sum(looks)} of {len(looks)}"]


def _checks(labels: NDArray[np.bool_]) -> list[int]:
    """Row counts half-way between two positives, as their number grows."""
    places = np.flatnonzero(labels)
    counts = (_FIRST_POSITIVES * _GROWTH ** np.arange(20)).astype(int)
    return [int(places[count - 1 : count + 1].mean()) + 1 for count in counts[counts < len(places)]]


def _walk(contender: _Contender, stream: RareStream, checks: list[int]) -> tuple[NDArray[Any], list[bool]]:
    """The AUC at each check, and whether the model was empty at each look from the first check on."""
    aucs, empty, done = [], [], 0
    for check in checks:
        for stop in np.linspace(done, check, _LOOKS_PER_CHECK + 1 if done else 2).astype(int)[1:]:
            contender.learn(stream.rows[done:stop], stream.labels[done:stop])
            empty.append(contender.is_empty())
            done = stop
        aucs.append(roc_auc_score(stream.held_labels, list(contender.score(stream.held_rows))))
    return np.array(aucs), empty


def _refitted(stream: RareStream, n_rows: int) -> float:
    """scikit-learn's default penalty, with all but the indicators standardised."""
    first = sparse.csr_array(stream.rows[: min(n_rows, 2000)]).toarray()
    factors = sparse.diags(np.where(np.isin(first, (0, 1)).all(axis=0), 1, 1 / (first.std(axis=0) + 1e-9)))
    model = LogisticRegression(solver="newton-cholesky")
    model.fit(stream.rows[:n_rows] @ factors, stream.labels[:n_rows])
    return float(roc_auc_score(stream.held_labels, model.decision_function(stream.held_rows @ factors)))


def _ours(learner: str) -> _Contender:
    model = Model({"learner": learner})

    def score(rows: Any) -> Iterator[float]:
        return ((answer.probabilities or {})["true"] for answer in model.predict_many(rows))

    return _Contender(model.learn_many, score, lambda: model.n_active == 0)


def _river() -> _Contender:
    model = preprocessing.StandardScaler() | linear_model.LogisticRegression()

    def learn(rows: Any, labels: NDArray[np.bool_]) -> None:
        for row, label in zip(rows.tolist(), labels.tolist(), strict=True):
            model.learn_one(dict(enumerate(row)), label)

    return _Contender(
        learn, lambda rows: (model.predict_proba_one(dict(enumerate(row)))[True] for row in rows)
    )


def _vowpal_wabbit() -> _Contender:
    workspace = vowpalwabbit.Workspace("--quiet --loss_function logistic")

    def lines(rows: Any) -> Iterator[str]:
        return ("| " + " ".join(f"f{j}:{x}" for j, x in enumerate(row) if x) for row in rows.tolist())

    def learn(rows: Any, labels: NDArray[np.bool_]) -> None:
        for line, label in zip(lines(rows), labels.tolist(), strict=True):
            workspace.learn(f"{1 if label else -1} {line}")

    return _Contender(learn, lambda rows: map(workspace.predict, lines(rows)))
