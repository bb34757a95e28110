"""Stage 5: the metrics take in what each row was predicted before it was learned."""

import math

import numpy as np

from learners.core.arrays import Floats
from learners.engine.arrange import Run
from learners.engine.parts import Parts
from learners.observe.metrics import ClassificationMetrics
from learners.results import Prediction


def observe(model: Parts, run: Run, scores: Floats) -> None:
    model.samples_seen = run.samples_seen
    for row, served in run.served.items():
        scores[row] = _scores_of(model, served)
    if isinstance(model.metrics, ClassificationMetrics):
        model.metrics.record(scores, run.raw.targets, run.known_classes, len(model.classes))
    else:
        model.metrics.record(scores.reshape(-1), run.raw.targets)


def _scores_of(model: Parts, served: Prediction) -> Floats | float:
    """Scores that would have given a prediction served earlier."""
    if model.regression:
        return served.prediction if isinstance(served.prediction, float) else math.nan
    number = None if served.prediction is None else model.classes.number_of(served.prediction)
    if number is None:
        return math.nan
    chances = served.probabilities or {model.classes.texts[number]: 1.0}
    logs = np.log(np.maximum([chances.get(text, 0.0) for text in model.classes.texts], 1e-300))
    return logs if len(logs) > 2 else float(logs[-1] - logs[0])
