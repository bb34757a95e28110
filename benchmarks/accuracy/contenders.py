"""Predict-then-learn runs of each contender at its defaults."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import vowpalwabbit
from river import linear_model, preprocessing

from benchmarks.accuracy.streams import Stream
from learners import Model


class Result(NamedTuple):
    score: float
    """Accuracy in percent, or mean absolute error."""
    log_loss: float


def ours(stream: Stream) -> tuple[Result, Model]:
    model = Model(stream.spec)
    model.learn_many(stream.rows, stream.targets)
    metrics: dict[str, Any] = model.metrics()["cumulative"]
    if stream.regression:
        return Result(metrics["mae"], math.nan), model
    return Result(100 * metrics["accuracy"], metrics["log_loss"]), model


def river(stream: Stream, *, scaled: bool) -> Result:
    classes, numbers = np.unique(stream.targets, return_inverse=True)
    binary = len(classes) == 2
    if stream.regression:
        model = linear_model.LinearRegression()
    else:
        model = linear_model.LogisticRegression() if binary else linear_model.SoftmaxRegression()
    if scaled:
        model = preprocessing.StandardScaler() | model
    targets = stream.targets if stream.regression else numbers.astype(bool) if binary else numbers

    def step(row: dict[str, float], target: Any) -> Any:
        answer = model.predict_one(row) if stream.regression else model.predict_proba_one(row)
        model.learn_one(row, target)
        return answer

    return _score(stream, targets.tolist(), step)


def vowpal_wabbit(stream: Stream) -> Result:
    classes, numbers = np.unique(stream.targets, return_inverse=True)
    if stream.regression:
        options, targets = "", stream.targets
    elif len(classes) == 2:
        options, targets = "--loss_function logistic --link logistic", 2 * numbers - 1
    else:
        options, targets = f"--oaa {len(classes)} --loss_function logistic --probabilities", numbers + 1
    workspace = vowpalwabbit.Workspace(f"--quiet {options}")
    names: dict[str, str] = {}

    def step(row: dict[str, float], target: Any) -> Any:
        line = " ".join(f"{names.setdefault(name, f'f{len(names)}')}:{value}" for name, value in row.items())
        answer = workspace.predict(f"| {line}")
        workspace.learn(f"{target} | {line}")
        if stream.regression:
            return answer
        return {-1: 1 - answer, 1: answer} if len(classes) == 2 else dict(enumerate(answer, 1))

    return _score(stream, targets.tolist(), step)


def _score(stream: Stream, targets: list[Any], step: Callable[[dict[str, float], Any], Any]) -> Result:
    """Like our own metrics: the first row is not scored, and a probability counts as at least 1e-15."""
    answers = [(step(row, y), y) for row, y in zip(stream.numeric_rows(), targets, strict=True)][1:]
    if stream.regression:
        return Result(float(np.mean([abs(answer - y) for answer, y in answers])), math.nan)
    hits = [max(chances, key=chances.get, default=None) == y for chances, y in answers]
    losses = [-math.log(max(chances[y], 1e-15)) for chances, y in answers if y in chances]
    return Result(100 * float(np.mean(hits)), float(np.mean(losses)))
