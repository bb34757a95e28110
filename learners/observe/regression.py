"""The metrics of regression."""

import math

import numpy as np

from learners.core.arrays import Floats
from learners.core.jit import kernel
from learners.core.records import Record, Records
from learners.core.snapshot import StateReader
from learners.observe.metrics import RECENT, Figures, Metrics, Span


class _Totals(Record):
    scored: float
    absolute: float
    squared: float
    mean: float
    deviation: float
    """The sum of squares around `mean`."""
    guesses: float
    guess_errors: float
    """The absolute errors of guessing the mean so far."""


class _Scored(Record):
    target: float
    prediction: float


class RegressionMetrics(Metrics):
    _usual_metric = "mae"

    def __init__(self) -> None:
        super().__init__(_Totals.zeros(), _Scored.zeros(RECENT))

    def record(self, predictions: Floats, targets: Floats) -> None:
        _record(self._totals, self._ring, predictions, targets)

    def absorb(self, other: Metrics) -> None:
        assert isinstance(other, RegressionMetrics) and other._n_scored % RECENT == 0
        own, more = self._totals[0], other._totals[0]
        share, gap = more["scored"] / max(own["scored"] + more["scored"], 1), more["mean"] - own["mean"]
        own["mean"] += share * gap
        own["deviation"] += own["scored"] * share * gap**2
        for name in ("scored", "absolute", "squared", "deviation", "guesses", "guess_errors"):
            own[name] += more[name]

    def cumulative(self) -> Span:
        totals = self._totals[0]
        guessed = totals["guess_errors"] / totals["guesses"] if totals["guesses"] >= 1 else None
        return _span(self._n_scored, totals["absolute"], totals["squared"], totals["deviation"], guessed)

    def recent(self) -> Span:
        latest = self._latest()
        return _span(len(latest), *_sums(latest))

    def trend(self) -> Figures:
        quality = self.quality()
        return {"accuracy": None, "mae": quality.value, "baseline": quality.baseline}

    def _upgrade(self, totals: Floats, window: Floats, state: StateReader) -> None:
        self._totals[0] = (*totals, 0, 0)
        self._ring["target"], self._ring["prediction"], _ = window


def _span(n: int, absolute: float, squared: float, deviation: float, guessed_mae: float | None) -> Span:
    if n < 1:
        nothing: Figures = {"mae": None, "rmse": None, "r2": None}
        return Span({"samples": 0, **nothing}, nothing)
    r2 = 1 - float(squared) / float(deviation) if deviation > 0 else math.nan
    figures = {
        "samples": n,
        "mae": float(absolute) / n,
        "rmse": math.sqrt(abs(squared) / n),
        "r2": r2 if math.isfinite(r2) else None,
    }
    baseline = {
        "mae": None if guessed_mae is None else float(guessed_mae),
        "rmse": math.sqrt(abs(deviation) / n),
        "r2": 0.0 if deviation > 0 else None,
    }
    return Span(figures, baseline)


@kernel
def _sums(latest: Records) -> tuple[float, float, float, float]:
    """Absolute and squared errors, squares around the mean, and the mean distance from it."""
    shift = absolute = squared = deviation = distance = 0.0
    for i in range(len(latest)):
        # Measured from one of them, equal targets have no deviation at all.
        shift += latest[i].target - latest[0].target
    shift /= len(latest)
    for i in range(len(latest)):
        error, gap = latest[i].prediction - latest[i].target, latest[i].target - latest[0].target - shift
        absolute, squared = absolute + abs(error), squared + error**2
        distance, deviation = distance + abs(gap), deviation + gap**2
    return absolute, squared, deviation, np.divide(distance, len(latest))


@kernel
def _record(all_totals: Records, ring: Records, predictions: Floats, targets: Floats) -> None:
    totals = all_totals[0]
    for row, target in enumerate(targets):
        if math.isnan(predictions[row]):
            continue
        prediction = min(max(predictions[row], -1e100), 1e100)
        place = int(totals.scored) % RECENT
        ring[place].target, ring[place].prediction = target, prediction
        gap = target - totals.mean
        if totals.scored:
            totals.guesses += 1
            totals.guess_errors += abs(gap)
        totals.scored += 1
        totals.absolute += abs(prediction - target)
        totals.squared += (prediction - target) ** 2
        totals.mean += gap / totals.scored
        totals.deviation += gap * (target - totals.mean)
