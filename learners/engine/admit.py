"""Stage 1: every refusal that needs the model's state, made before anything changes."""

from collections.abc import Callable

import numpy as np

from learners.core.arrays import Floats
from learners.core.snapshot import REVISION
from learners.engine.parts import Parts
from learners.errors import InputError, LimitError
from learners.features.batch import Batch
from learners.results import Label

Arrivals = dict[int, Label]
"""New classes, by the row in which each first appears."""

LATER_RULES: list[tuple[int, Callable[[Parts, Batch], None]]] = []
"""Checks that raise `InputError`, each with the revision that brought it.

A log is replayed by later releases, which must take exactly what its writer took. So the checks in `admit`
never change, and a stricter one goes here, where it is not applied to a batch of an earlier revision.
"""


def admit(model: Parts, batch: Batch, revision: int = REVISION) -> tuple[Floats, Arrivals]:
    """The targets as the learner takes them, and the new classes."""
    for since, check in LATER_RULES:
        if since <= revision:
            check(model, batch)
    n_rows = len(batch)
    if len(batch.targets) != n_rows or (n_rows and bool(batch.labels) == model.regression):
        raise InputError(f"the samples have no labels fit for {model.spec.task}")
    targets, arrivals = (batch.targets, {}) if model.regression else model.classes.number(batch)
    capacity = model.capacity(len(arrivals))
    if capacity == 0:
        raise LimitError(f"a new class would pass the weights limit of {model.limits.weights}", field="y")
    if len(batch.names) > capacity:
        widths = np.diff(np.concatenate([[0], np.cumsum(batch.values != 0)])[batch.indptr])
        for row in np.flatnonzero(widths > capacity)[:1].tolist():
            raise LimitError(
                f"the row has {widths[row]} features, but the features and weights limits allow {capacity}",
                row=row,
            )
    return targets, arrivals


def is_routine(model: Parts, batch: Batch) -> bool:
    """Whether every feature and class is known, so that no row can be refused or warned about."""
    return (
        all(model.classes.number_of(label) is not None for label in batch.labels)
        and not (model.vocabulary.lookup(batch.names) < 0).any()
    )
