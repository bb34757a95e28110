"""Predict-then-learn runs of the peers that are not linear, each at its defaults."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import vowpalwabbit
from river import forest, tree
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from benchmarks.accuracy.streams import Stream

_FIRST_FIT, _GROWTH = 50, 1.25


class Result(NamedTuple):
    score: float
    """Accuracy in percent, or mean absolute error."""
    per_second: float
    """Rows per second of processor time."""


def measured(peer: str, stream: Stream, cache: Path | None) -> Result:
    """`cache` is a file that holds the result once it is known."""
    if cache and cache.exists():
        return Result(*json.loads(cache.read_text()))
    rows = stream.numeric_rows()
    if peer != "pairs":
        # To a tree, a category that a row lacks would be unknown rather than 0.
        rows = pd.DataFrame(rows).fillna(0).to_dict("records")
    targets = stream.targets if stream.regression else np.unique(stream.targets, return_inverse=True)[1]
    started = time.process_time()
    answers = np.array(PEERS[peer](rows, targets.tolist(), stream.regression), float)[1:]
    per_second = len(rows) / (time.process_time() - started)
    score = (
        np.abs(answers - targets[1:]).mean() if stream.regression else 100 * (answers == targets[1:]).mean()
    )
    if cache:
        cache.parent.mkdir(parents=True, exist_ok=True)
        cache.write_text(json.dumps([score, per_second]))
    return Result(float(score), per_second)


def _river(model: Any, rows: list[dict[str, Any]], targets: list[Any]) -> list[Any]:
    answers = []
    for row, target in zip(rows, targets, strict=True):
        answers.append(model.predict_one(row))
        model.learn_one(row, target)
    return answers


def _forest(rows: list[dict[str, Any]], targets: list[Any], regression: bool) -> list[Any]:
    model = (
        forest.ARFRegressor(leaf_prediction="mean", seed=0) if regression else forest.ARFClassifier(seed=0)
    )
    return _river(model, rows, targets)


def _tree(rows: list[dict[str, Any]], targets: list[Any], regression: bool) -> list[Any]:
    if regression:
        return _river(tree.HoeffdingAdaptiveTreeRegressor(leaf_prediction="mean", seed=0), rows, targets)
    return _river(tree.HoeffdingAdaptiveTreeClassifier(seed=0), rows, targets)


def _pairs(rows: list[dict[str, Any]], targets: list[Any], regression: bool) -> list[Any]:
    options = "" if regression else f"--oaa {max(targets) + 1} --loss_function logistic"
    workspace, first = vowpalwabbit.Workspace(f"--quiet -q :: {options}"), 0 if regression else 1
    names: dict[str, str] = {}
    answers = []
    for row, target in zip(rows, targets, strict=True):
        line = " ".join(f"{names.setdefault(name, f'f{len(names)}')}:{value}" for name, value in row.items())
        answers.append(workspace.predict(f"| {line}") - first)
        workspace.learn(f"{target + first} | {line}")
    return answers


def _refitted(rows: list[dict[str, Any]], targets: list[Any], regression: bool) -> list[Any]:
    """Boosting, trained again on all earlier rows after each quarter of growth: a ceiling, not a rival.

    Until the first fit it repeats the last target. Early stopping is off, as it refuses a class of one row.
    """
    matrix, answers = pd.DataFrame(rows).to_numpy(), [0, *targets[: _FIRST_FIT - 1]]
    kind = HistGradientBoostingRegressor if regression else HistGradientBoostingClassifier
    while (seen := len(answers)) < len(targets):
        model = kind(early_stopping=False, l2_regularization=1.0).fit(matrix[:seen], targets[:seen])
        answers += model.predict(matrix[seen : int(seen * _GROWTH)]).tolist()
    return answers


PEERS: dict[str, Callable[[list[dict[str, Any]], list[Any], bool], list[Any]]] = {
    "forest": _forest,
    "tree": _tree,
    "pairs": _pairs,
    "refitted": _refitted,
}
