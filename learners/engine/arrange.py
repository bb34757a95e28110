"""Stage 2: rows by name become runs of rows by slot. New classes and features are added on the way."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from learners.core.arrays import Floats
from learners.core.learner import Samples
from learners.engine import growth
from learners.engine.admit import Arrivals
from learners.engine.parts import Parts
from learners.features.arrange import arrange, first_sightings, without_early_unknowns
from learners.features.batch import Batch
from learners.results import Prediction

# Runs are small enough to stay in the processor's cache, and long enough that a thread seldom needs the GIL.
_VALUES_PER_RUN = 2**17


class Run(NamedTuple):
    """Rows that are learned in one call: none but the first brings a class, and no review falls inside."""

    raw: Samples
    served: dict[int, Prediction]
    """The predictions that rows with a late label were given, by row of the run."""
    known_classes: int
    """How many classes there were before its first row."""
    samples_seen: int
    """The model's count after its last row."""


def runs(
    model: Parts, batch: Batch, targets: Floats, arrivals: Arrivals, time: float | None, warnings: list[str]
) -> Iterator[Run]:
    """Each run must be learned before the next is asked for. Rows of weight zero are left out."""
    n_rows, seen_before = len(batch), model.samples_seen
    places = np.flatnonzero(batch.weights)
    if len(places) < n_rows:
        arrivals = {int(np.searchsorted(places, row)): label for row, label in arrivals.items()}
        batch, targets = batch.take(places), targets[places]
    longest = 1 + _VALUES_PER_RUN * n_rows // (len(batch.values) + n_rows * model.learner.n_outputs + 1)
    row = 0
    while row < len(places):
        known_classes = len(model.classes)
        model.samples_seen = seen_before + int(places[row])
        if row in arrivals:
            warnings += growth.add_class(model, arrivals.pop(row), time)
        stop = min(len(places), row + longest, row + model.rows_until_review, *arrivals)
        raw = arranged(model, batch, targets, row, stop, time, warnings)
        first, row = row, row + len(raw.targets)
        late = range(first, row if batch.served else first)
        served = {place - first: batch.served[place] for place in late if place in batch.served}
        yield Run(raw, served, known_classes, seen_before + int(places[row - 1]) + 1)


def arranged(
    model: Parts, batch: Batch, targets: Floats, row: int, stop: int, time: float | None, warnings: list[str]
) -> Samples:
    """The raw rows from `row` on, their new features added. It stops early where room must be made."""
    while True:
        rows = batch.indptr[row : stop + 1], batch.columns, batch.values, model.vocabulary.lookup(batch.names)
        indptr, slots, values, novel = arrange(*rows)
        if not novel:
            break
        offsets, columns = (found.tolist() for found in first_sightings(*rows))
        room = model.capacity() - len(model.vocabulary)
        if len(columns) <= room:
            warnings += growth.add_features(model, batch.names, offsets, columns)
            warnings += model.vocabulary.note_first_values(
                batch, [row + offset for offset in offsets], columns
            )
            n_known = len(model.vocabulary) - len(columns)
            indptr, slots, values = without_early_unknowns(*arrange(*rows)[:3], n_known)
            break
        if offsets[room]:
            stop = row + offsets[room]
        else:
            width = np.count_nonzero(batch.values[batch.indptr[row] : batch.indptr[row + 1]])
            growth.evict(model, min(model.capacity() * 3 // 4, model.capacity() - int(width)), time)
    return Samples(indptr, slots, values, targets[row:stop], batch.weights[row:stop])
