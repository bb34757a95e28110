"""Stages 3 and 4: a run is scaled by what came before it, and learned."""

import math

from learners.core.arrays import Floats
from learners.core.learner import Samples
from learners.engine.parts import Parts


def scale_and_learn(model: Parts, raw: Samples) -> Floats:
    """The scores that each row was served just before, in the target's units; NaN where there were none."""
    now, targets = model.samples_learned, raw.targets
    if model.regression:
        targets, centres, units = model.target.learn(targets, now)
    scaled = Samples(*model.scaler.scale(raw.indptr, raw.slots, raw.values, now), targets, raw.weights)
    scores = model.learner.learn(scaled, raw)
    model.samples_learned += len(targets)
    if model.regression:
        scores[:, 0] = centres + units * scores[:, 0]
    if now == 0:
        scores[0] = math.nan
    return scores


def rescale(model: Parts, raw: Samples) -> Samples:
    """Scale rows as the model would now, and learn nothing from them."""
    return Samples(*model.scaler.scale(*raw[:3]), model.target.scale(raw.targets), raw.weights)
