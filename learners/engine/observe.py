"""Stage 5: the metrics take in what each row was predicted before it was learned."""

import math
from collections.abc import Sequence

import numpy as np

from learners.core.arrays import Counts, Floats
from learners.engine.arrange import Run
from learners.engine.parts import Parts
from learners.observe.classification import ClassificationMetrics
from learners.observe.health import labels_in_runs
from learners.observe.regression import RegressionMetrics
from learners.observe.scoring import IMPOSSIBLE

_NO_ANSWERS: Counts = np.zeros(0, np.int64)


def observe(model: Parts, run: Run, scores: Floats, time: float | None) -> Sequence[str]:
    """Returns warnings."""
    model.samples_seen, metrics = run.samples_seen, model.metrics
    if time is not None:
        metrics.pace.note(time)
    if not isinstance(metrics, ClassificationMetrics):
        for row, served in run.served.items():
            scores[row] = served.prediction if isinstance(served.prediction, float) else math.nan
        metrics.record(scores.reshape(-1), run.raw.targets)
        return ()
    answers = _as_served(model, run, scores) if run.served else _NO_ANSWERS
    metrics.record(scores, run.raw.targets, answers, run.known_classes)
    # Updates that are applied as one never cross a review, so a warning given there always has its request.
    if not model.rows_until_review:
        return [concern.detail for concern in labels_in_runs(model.spec, metrics.ranking.window_counts())]
    return ()


def record(metrics: ClassificationMetrics | RegressionMetrics, scores: Floats, targets: Floats) -> None:
    """For rows that were served nothing earlier, and brought no new class."""
    if isinstance(metrics, ClassificationMetrics):
        metrics.record(scores, targets, _NO_ANSWERS, len(metrics.classes))
    else:
        metrics.record(scores.reshape(-1), targets)


def _as_served(model: Parts, run: Run, scores: Floats) -> Counts:
    """Put in the scores behind the chances served earlier, and return the classes that were served.

    A threshold may have chosen those. Hinge loss serves no chances, so its rows keep today's scores.
    """
    answers, texts = np.full(len(scores), -1), model.classes.texts
    for row, served in run.served.items():
        number = None if served.prediction is None else model.classes.number_of(served.prediction)
        if number is None:
            scores[row] = math.nan
            continue
        answers[row] = number
        if served.probabilities:
            chances = (served.probabilities.get(text, 0.0) for text in texts)
            logs = [max(math.log(chance), IMPOSSIBLE) if chance > 0 else IMPOSSIBLE for chance in chances]
            scores[row] = logs if len(logs) > 2 else logs[-1] - logs[0]
    return answers
