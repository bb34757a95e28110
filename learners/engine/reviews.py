"""Periodic work, at sample counts that depend on the rows alone."""

from functools import partial

from learners.engine.learn import rescale
from learners.engine.parts import FIRST_REVIEW, Parts
from learners.results import SeriesPoint


def review(model: Parts, time: float | None) -> None:
    model.learner.review(partial(rescale, model))
    scan(model, time)


def scan(model: Parts, time: float | None) -> None:
    """Add to the history, and schedule the next review."""
    headline = model.metrics.headline()
    accuracy, mae = (None, headline) if model.regression else (headline, None)
    point = SeriesPoint(model.samples_seen, time, 0, accuracy, mae)
    model.history.scan(model.learner.weights, model.vocabulary.keys, point)
    # A review visits every feature, so a wide model waits longer and the cost per sample stays flat.
    for_width = min(len(model.vocabulary) // 48, model.samples_learned // 2)
    interval = max(min(model.samples_learned // 32, 2000), for_width, FIRST_REVIEW)
    model.next_review = model.samples_learned + interval
