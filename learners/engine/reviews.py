"""Periodic work, at sample counts that depend on the rows alone."""

from functools import partial

import numpy as np

from learners.engine.learn import rescale
from learners.engine.parts import FIRST_REVIEW, Parts
from learners.results import SeriesPoint
from learners.serve.wording import worded


def review(model: Parts, time: float | None) -> None:
    model.learner.review(partial(rescale, model))
    scan(model, time)


def scan(model: Parts, time: float | None) -> None:
    """Add to the history, and schedule the next review."""
    point = SeriesPoint(model.samples_seen, time, 0, **model.metrics.trend())
    learner, vocabulary, rules = model.learner, model.vocabulary, []
    weights = learner.weights
    if learner.terms is not None:
        wordings, weights = worded(learner.terms, vocabulary), np.zeros((len(vocabulary), 1))
        weights[[wording.slot for wording in wordings if wording.slot is not None]] = 1
        rules = [wording.name for wording in wordings if wording.slot is None]
    model.history.scan(weights, vocabulary.keys, point, rules)
    # A review visits every feature, so a wide model waits longer and the cost per sample stays flat.
    for_width = min(len(model.vocabulary) // 48, model.samples_learned // 2)
    interval = max(min(model.samples_learned // 32, 2000), for_width, FIRST_REVIEW)
    model.next_review = model.samples_learned + min(
        interval, max(learner.review_within, for_width, FIRST_REVIEW)
    )
