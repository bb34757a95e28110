"""Making room: for a new class, for new features, and by forgetting old ones."""

import numpy as np

from learners.engine.parts import Parts
from learners.features.names import is_indicator
from learners.results import Label


def add_class(model: Parts, label: Label, time: float | None) -> list[str]:
    """Returns warnings."""
    warnings = model.classes.add(label)
    if len(model.vocabulary) > model.capacity():
        evict(model, model.capacity(), time)
    widen(model)
    return warnings


def widen(model: Parts) -> None:
    """Give the learner as many outputs as the classes need."""
    n_outputs = model.n_outputs()
    if n_outputs > model.learner.n_outputs:
        model.learner.add_outputs(n_outputs)
        model.learner.n_outputs = n_outputs


def add_features(model: Parts, names: tuple[str, ...], offsets: list[int], columns: list[int]) -> list[str]:
    """Add these `columns` of `names`, first seen this many rows from now. Returns warnings."""
    # Within a row, by name: slots must not depend on the order of a row's fields.
    ordered = sorted(zip(offsets, map(names.__getitem__, columns), columns, strict=True))
    samples = [model.samples_learned + offset + 1 for offset in offsets]
    warnings = model.vocabulary.add(names, [column for _, _, column in ordered], samples)
    model.scaler.add_features(np.array([is_indicator(name) for _, name, _ in ordered]))
    model.history.add_features(len(model.vocabulary))
    model.learner.groups = model.vocabulary.groups
    model.learner.add_features(len(model.vocabulary))
    model.learner.n_features = len(model.vocabulary)
    return warnings


def evict(model: Parts, n_kept: int, time: float | None) -> None:
    """Forget the features unused for longest, inactive ones first."""
    order = np.lexsort((model.scaler.last_seen(), model.learner.in_use()))
    kept = np.sort(order[len(order) - n_kept :]).astype(np.int32)
    keys = model.vocabulary.keys
    model.history.keep_features(kept, keys, model.samples_seen, time)
    model.vocabulary.replace(keys.take(kept))
    model.scaler = model.scaler.subset(kept)
    model.learner.groups = model.vocabulary.groups
    model.learner.keep_features(kept)
    model.learner.n_features = n_kept
