"""Stages 3 and 4: a run is scaled by what came before it, and learned."""

import math

import numpy as np

from learners.core.arrays import Floats
from learners.core.learner import Samples
from learners.engine.parts import Parts


def scale_and_learn(model: Parts, raw: Samples) -> Floats:
    """The scores that each row was served just before, in the target's units; NaN where there were none."""
    now = model.samples_learned
    scaled = Samples(*model.scaler.scale(raw.indptr, raw.slots, raw.values, now), raw.targets, raw.weights)
    scores = _regress(model, scaled, raw) if model.regression else model.learner.learn(scaled, raw)
    model.samples_learned += len(scores)
    if now == 0:
        scores[0] = math.nan
    return scores


def _regress(model: Parts, scaled: Samples, raw: Samples) -> Floats:
    """Where the target's scaling jumps, the learner is told so before the next row."""
    n_rows, first, pieces = len(raw.targets), 0, []
    while first < n_rows:
        targets = model.target.learn(raw.targets[first:], model.samples_learned + first)
        last = first + len(targets.scaled)
        rows = [
            part if last - first == n_rows else part.take(np.arange(first, last)) for part in (scaled, raw)
        ]
        scores = model.learner.learn(rows[0]._replace(targets=targets.scaled), rows[1])
        pieces.append(targets.centres + targets.units * scores[:, 0])
        if targets.jump:
            model.learner.follow_target(*targets.jump)
        first = last
    return (pieces[0] if len(pieces) == 1 else np.concatenate(pieces)).reshape(-1, 1)


def rescale(model: Parts, raw: Samples) -> Samples:
    """Scale rows as the model would now, and learn nothing from them."""
    return Samples(*model.scaler.scale(*raw[:3]), model.target.scale(raw.targets), raw.weights)
