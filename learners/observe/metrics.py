"""Predict-then-learn metrics: every sample is scored by the prediction served before it was learned."""

import math
from abc import ABC, abstractmethod

import numpy as np

from learners.core.arrays import Floats, with_room
from learners.core.jit import kernel
from learners.core.losses import LOGISTIC, loss_and_residual
from learners.core.snapshot import State, StateReader

WINDOW = 1000
"""How many samples the `recent` metrics cover."""

Report = dict[str, float | None]

# The cap is the loss of a probability of 1e-15.
_LARGEST_LOG_LOSS = 34.5
_SCORED, _LOSSES, _LOSS_SUM = range(3)
_ABSOLUTE, _SQUARED, _MEAN, _DEVIATION = range(1, 5)
_HITS, _PREDICTED, _ACTUAL = range(3)


class Metrics(ABC):
    """A row whose score is NaN had no prediction, and is not scored."""

    def __init__(self) -> None:
        self._totals: Floats = np.zeros(5)
        self._window: Floats = np.zeros((3, WINDOW))
        """The latest targets, predictions and log losses, in a ring."""

    @abstractmethod
    def report(self) -> dict[str, Report]:
        """The `cumulative` and the `recent` metrics."""

    @abstractmethod
    def headline(self) -> float | None:
        """Recent accuracy or mean absolute error."""

    def dump(self) -> State:
        return {"totals": self._totals, "window": self._window}

    def restore(self, state: StateReader, n_classes: int) -> None:
        self._totals = state.array("totals", np.float64, (5,))
        self._window = state.array("window", np.float64, (3, WINDOW), -1e110, 1e110)
        state.require(0 <= self._totals[_SCORED] <= 2**53, "totals")

    def _recent(self) -> Floats:
        return self._window[:, : min(int(self._totals[_SCORED]), WINDOW)]


class ClassificationMetrics(Metrics):
    def __init__(self, probabilistic: bool) -> None:
        super().__init__()
        self._probabilistic = probabilistic
        self._by_class: Floats = np.zeros((0, 3))
        self._n_classes = 0

    def record(self, scores: Floats, targets: Floats, n_before: int, n_classes: int) -> None:
        """The first row was predicted among `n_before` classes, and the others among `n_classes`."""
        if n_classes > self._n_classes:
            self._by_class, self._n_classes = with_room(self._by_class, n_classes), n_classes
        _record_classes(self._totals, self._window, self._by_class, scores, targets, n_before, n_classes)

    def report(self) -> dict[str, Report]:
        targets, predictions, losses = self._recent()
        counts = [targets[targets == predictions], predictions, targets]
        recent = np.array([np.bincount(count.astype(np.intp), minlength=self._n_classes) for count in counts])
        losses = losses[losses >= 0]
        return {
            "cumulative": self._summary(self._by_class.T, self._totals[_LOSS_SUM], self._totals[_LOSSES]),
            "recent": self._summary(recent.astype(np.float64), losses.sum(), len(losses)),
        }

    def headline(self) -> float | None:
        targets, predictions, _ = self._recent()
        return int(np.count_nonzero(targets == predictions)) / len(targets) if len(targets) else None

    def dump(self) -> State:
        return {**super().dump(), "by_class": self._by_class[: self._n_classes]}

    def restore(self, state: StateReader, n_classes: int) -> None:
        super().restore(state, n_classes)
        self._by_class = state.array("by_class", np.float64, (None, 3), 0, 2**53)
        self._n_classes = len(self._by_class)
        numbers = self._recent()[:2]
        state.require(self._n_classes <= n_classes, "by_class")
        state.require(((numbers >= 0) & (numbers < self._n_classes)).all(), "window")

    def _summary(self, by_class: Floats, loss_sum: float, n_losses: float) -> Report:
        hits, predicted, actual = by_class
        scored, involved = int(actual.sum()), predicted + actual > 0
        return {
            "samples": scored,
            "accuracy": float(hits.sum() / scored) if scored else None,
            "log_loss": float(loss_sum / n_losses) if self._probabilistic and n_losses >= 1 else None,
            "macro_f1": float(np.mean(2 * hits[involved] / (predicted + actual)[involved]))
            if scored
            else None,
        }


class RegressionMetrics(Metrics):
    def record(self, predictions: Floats, targets: Floats) -> None:
        _record_numbers(self._totals, self._window, predictions, targets)

    def report(self) -> dict[str, Report]:
        targets, predictions, _ = self._recent()
        errors = predictions - targets
        deviation = targets.var() * len(targets) if len(targets) else 0.0
        return {
            "cumulative": _error_summary(*self._totals[[_SCORED, _ABSOLUTE, _SQUARED, _DEVIATION]].tolist()),
            "recent": _error_summary(len(errors), np.abs(errors).sum(), np.square(errors).sum(), deviation),
        }

    def headline(self) -> float | None:
        targets, predictions, _ = self._recent()
        return float(np.abs(predictions - targets).sum()) / len(targets) if len(targets) else None


def _error_summary(scored: float, absolute: float, squared: float, deviation: float) -> Report:
    if scored < 1:
        return {"samples": 0, "mae": None, "rmse": None, "r2": None}
    r2 = 1 - float(squared) / float(deviation) if deviation > 0 else math.nan
    return {
        "samples": int(scored),
        "mae": float(absolute) / scored,
        "rmse": math.sqrt(abs(squared) / scored),
        "r2": r2 if math.isfinite(r2) else None,
    }


@kernel
def _record_classes(
    totals: Floats,
    window: Floats,
    by_class: Floats,
    scores: Floats,
    targets: Floats,
    known: int,
    n_classes: int,
) -> None:
    residual = np.empty(scores.shape[1])
    for row in range(len(targets)):
        if row:
            known = n_classes
        if known == 0 or math.isnan(scores[row, 0]):
            continue
        target, predicted = int(targets[row]), 0
        if scores.shape[1] == 1:
            predicted = int(known > 1 and scores[row, 0] > 0)
        else:
            for k in range(known):
                if scores[row, k] > scores[row, predicted]:
                    predicted = k
        # A class that nobody had seen had no probability: it counts as a miss, but has no log loss.
        loss = -1.0
        if target < known:
            loss = loss_and_residual(LOGISTIC, scores[row], target, residual) if known > 1 else 0.0
            loss = min(loss, _LARGEST_LOG_LOSS)
            totals[_LOSSES] += 1
            totals[_LOSS_SUM] += loss
        by_class[target, _HITS] += predicted == target
        by_class[predicted, _PREDICTED] += 1
        by_class[target, _ACTUAL] += 1
        place = int(totals[_SCORED]) % WINDOW
        window[0, place], window[1, place], window[2, place] = target, predicted, loss
        totals[_SCORED] += 1


@kernel
def _record_numbers(totals: Floats, window: Floats, predictions: Floats, targets: Floats) -> None:
    for row, target in enumerate(targets):
        if math.isnan(predictions[row]):
            continue
        prediction = min(max(predictions[row], -1e100), 1e100)
        place = int(totals[_SCORED]) % WINDOW
        window[0, place], window[1, place] = target, prediction
        totals[_SCORED] += 1
        totals[_ABSOLUTE] += abs(prediction - target)
        totals[_SQUARED] += (prediction - target) ** 2
        gap = target - totals[_MEAN]
        totals[_MEAN] += gap / totals[_SCORED]
        totals[_DEVIATION] += gap * (target - totals[_MEAN])
