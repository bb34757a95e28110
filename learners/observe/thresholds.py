"""Choosing the chance from which the positive class is predicted, and predicting with it."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, Self

import numpy as np

from learners.assessment import Over, Threshold, Thresholds
from learners.core.arrays import Floats
from learners.core.records import Records
from learners.errors import InputError, quoted
from learners.observe.classification import ClassificationMetrics
from learners.observe.metrics import Metrics
from learners.results import Label, Prediction

_ROUND_THRESHOLDS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_RECALL_STEPS = 100


def thresholds(metrics: Metrics, over: Over = "window") -> Thresholds:
    """Round thresholds, and one for about each hundredth of recall. Empty until both classes are scored."""
    if over not in ("window", "cumulative"):
        raise InputError(f"over is window or cumulative, not {quoted(over)}")
    metrics = _with_chances(metrics)
    if len(metrics.classes) > 2:
        raise InputError(f"thresholds need two classes, and the model has {len(metrics.classes)}")
    if (positive := _positive(metrics)) is None:
        return Thresholds(None, 0, 0, [])
    stretch = metrics.window_stretch() if over == "window" else metrics.cumulative_stretch()
    n_positives, n_samples = stretch.counts.by_class[positive], sum(stretch.counts.by_class)
    table = Thresholds(metrics.classes.labels[positive], int(n_samples), int(n_positives), [])
    if not stretch.counts.rarer:
        return table
    positives, negatives = stretch.digests[positive], stretch.digests[1 - positive]
    steps = np.searchsorted(positives["count"].cumsum(), np.linspace(1, n_positives, _RECALL_STEPS))
    # A threshold between two centroids splits neither.
    between = (positives["margin"][steps] + positives["margin"][np.maximum(steps - 1, 0)]) / 2
    chances = np.exp(-np.logaddexp(0, -between))
    candidates = np.unique([*_ROUND_THRESHOLDS, *_rounded_down(chances.tolist())])
    scores = np.log(candidates / (1 - candidates))
    found = n_positives - _count_up_to(positives, scores, "left")
    flagged = found + _count_up_to(negatives, -scores, "right")
    table.thresholds = [
        Threshold(threshold, hits / n, hits / n_positives, n / n_samples)
        for threshold, hits, n in zip(candidates.tolist(), found.tolist(), flagged.tolist(), strict=True)
        if n
    ]
    return table


class Cutoff(NamedTuple):
    """What a threshold means for a model: which of its `labels` is `positive`, or why it takes none."""

    labels: Sequence[Label]
    positive: int | None
    refusal: str = ""

    @classmethod
    def of(cls, metrics: Metrics) -> Self:
        """It reads only what is safe to read while the model learns in another thread."""
        try:
            metrics = _with_chances(metrics)
            return cls(metrics.classes.labels, _positive(metrics))
        except InputError as error:
            return cls((), None, str(error))

    def apply(self, threshold: float, predictions: Iterable[Prediction]) -> None:
        """Make each prediction the positive class if its chance is at least `threshold`, and else another."""
        is_number = isinstance(threshold, int | float | np.floating) and not isinstance(threshold, bool)
        if not (is_number and 0 <= threshold <= 1):
            raise InputError(f"a threshold is a chance from 0 to 1, not {quoted(threshold)}")
        labels, positive, refusal = self
        if refusal:
            raise InputError(refusal)
        if positive is None:
            return
        for prediction in predictions:
            chances = list((prediction.probabilities or {}).values())
            if len(chances) > max(positive, 1):
                chances[positive] = 2.0 if chances[positive] >= threshold else -1.0
                prediction.prediction = labels[chances.index(max(chances))]


def _with_chances(metrics: Metrics) -> ClassificationMetrics:
    if not isinstance(metrics, ClassificationMetrics):
        raise InputError("a threshold has no meaning in regression")
    if not metrics.probabilistic:
        raise InputError('a threshold is a chance, and hinge loss gives none; use "loss": "logistic"')
    return metrics


def _positive(metrics: ClassificationMetrics) -> int | None:
    """None until there are two classes. A stray third does not stop a model whose spec names its positive."""
    classes, asked = metrics.classes, metrics.asked_positive
    if len(classes) < 2:
        return None
    if asked is not None:
        if (number := classes.number_of(asked)) is None:
            known = quoted(classes.labels, 200)
            raise InputError(
                f"the spec's positive, {quoted(asked)}, is not among the model's classes, {known}"
            )
        return number
    if len(classes) > 2:
        raise InputError(f"a threshold needs two classes, and the model has {len(classes)}")
    return metrics.positive


def _rounded_down(chances: list[float]) -> Iterable[float]:
    """To three digits of the distance from 0, or from 1, so that a person can type them."""
    for chance in chances:
        if 1e-12 < chance < 1 - 1e-12:
            digits = 2 - int(np.floor(np.log10(min(chance, 1 - chance))))
            yield round(float(np.floor(chance * 10**digits - 1e-9)) / 10**digits, digits)


def _count_up_to(digest: Records, margins: Floats, side: Literal["left", "right"]) -> Floats:
    totals: Floats = np.concatenate([[0], digest["count"].cumsum()])
    return totals[np.searchsorted(digest["margin"], margins, side)]
