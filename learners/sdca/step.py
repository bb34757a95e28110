"""One DCA step on the penalty, shared by streams and batch fits.

    penalty = sum_g level_g * eta(|W_g|) + sum_j level_j * eta(|W_j|),   eta(t) = phi(alpha t) / alpha

over groups g and features j, with phi from `core/penalties.py`. A step is `linearise`, then the caller's
move against the gradient, then `shrink`. Each works in place on the listed features; all others must be zero.
"""

import math
from typing import NamedTuple

import numpy as np

from learners.core.arrays import Floats, Slots
from learners.core.jit import inline, kernel
from learners.core.losses import SQUARED
from learners.core.penalties import PENALTY_CODES, slope
from learners.core.records import Record, Records
from learners.sdca.params import SdcaParams

MAX_WEIGHT = 1e50
"""Weights are cut here, so that a diverging setting stays finite."""

Index = int | np.uint32
"""Hot loops index with unsigned numbers, which spares the check for a negative index."""

_MARGIN = 0.7
# Without it, an exact fit would take rounding errors for evidence.
_NOISE_FLOOR = 1e-4


class Penalty(NamedTuple):
    code: int
    alpha: float
    power: float
    fixed_level: float
    """The slope at zero of every group's penalty, or negative if levels follow the noise."""
    threshold: float
    feature_threshold: float

    @staticmethod
    def of(params: SdcaParams) -> "Penalty":
        code = PENALTY_CODES[params.penalty]
        if params.strength is None:
            return Penalty(code, params.alpha, params.power, -1.0, params.threshold, params.feature_threshold)
        level = params.strength * (1 if params.penalty == "group-lasso" else params.alpha)
        return Penalty(code, params.alpha, params.power, level, 0.0, 0.0)


class Scratch(Record):
    feature_level: float
    group_level: float
    group_sum: float
    group_top: float
    norm: float


class Coefficients(NamedTuple):
    """A row per feature. `scratch` also has a row per group, as there are never more groups than features."""

    weights: Floats
    groups: Slots
    scratch: Records


@inline
def squared_norm(table: Floats, row: Index) -> float:
    total = 0.0
    for k in range(table.shape[1]):
        total += table[row, k] * table[row, k]
    return total


@inline
def residual_variance(loss: int, residuals: Floats, row: int, weight: float) -> float:
    """What a row adds to the noise in a gradient, given its residual times `weight`.

    For the logistic loss it is the mean of the squared residual and what the model expects that to be,
    which comes to half the residual's l1 norm. The square alone would take a few alike labels for proof.
    """
    if loss == SQUARED:
        return squared_norm(residuals, row) + _NOISE_FLOOR * weight * weight
    total = 0.0
    for k in range(residuals.shape[1]):
        total += abs(residuals[row, k])
    return weight * (total / 2 + _NOISE_FLOOR * weight)


@inline
def feature_bar(penalty: Penalty, n_outputs: int) -> float:
    """How many noise levels a feature's gradient must exceed for it to contend for a place."""
    return _for_outputs(penalty.feature_threshold, n_outputs)


@inline
def _for_outputs(deviations: float, n_outputs: int) -> float:
    # The norm of many noisy numbers strays less from its mean than one number does.
    return min(deviations, 1 + (deviations - 1) / math.sqrt(max(n_outputs - 1, 1)))


@kernel
def set_levels(
    penalty: Penalty, model: Coefficients, features: Slots, noise: Floats, total: float, n_groups: int
) -> None:
    """Set the penalty's slopes at zero. The variance of a useless feature's gradient is `noise / total^2`.

    A group of one must pass `sqrt(2 log groups) + margin` noise levels in all. A larger group must also
    outweigh one noise level for each further contender, which is more than chance leaves them on average.
    """
    scratch, n_outputs = model.scratch, model.weights.shape[1]
    own = feature_bar(penalty, n_outputs)
    chance = math.sqrt(2 * math.log(max(n_groups, 2))) + _MARGIN
    rest = max(_for_outputs(penalty.threshold * chance, n_outputs) - own, 0.0)
    for j in features:
        scratch[model.groups[j]].group_sum = scratch[model.groups[j]].group_top = 0.0
    for j in features:
        group = model.groups[j]
        scratch[group].group_sum += noise[j]
        scratch[group].group_top = max(scratch[group].group_top, noise[j])
    for j in features:
        group = model.groups[j]
        top = scratch[group].group_top
        others = penalty.threshold**2 * max(scratch[group].group_sum - top, 0.0)
        level = math.sqrt(rest * rest * top + others) / total
        scratch[group].group_level = level if penalty.fixed_level < 0 else penalty.fixed_level
        scratch[j].feature_level = own * math.sqrt(max(noise[j], 0.0)) / total


@kernel
def linearise(penalty: Penalty, model: Coefficients, features: Slots, rho: float) -> None:
    """W += y / rho, where y is the gradient of the convex function that the penalty lacks to be a norm."""
    weights, groups, scratch = model
    for j in features:
        scratch[groups[j]].group_sum = 0.0
    for j in features:
        scratch[j].norm = squared_norm(weights, j)
        scratch[groups[j]].group_sum += scratch[j].norm
    for j in features:
        if scratch[j].norm > 0:
            own, shared = math.sqrt(scratch[j].norm), math.sqrt(scratch[groups[j]].group_sum)
            own_relief = 1 - slope(penalty.code, penalty.power, penalty.alpha * own)
            relief = own_relief
            if shared != own:
                relief = 1 - slope(penalty.code, penalty.power, penalty.alpha * shared)
            pull = scratch[j].feature_level * own_relief / own
            pull += scratch[groups[j]].group_level * relief / shared
            factor = 1 + pull / rho
            for k in range(weights.shape[1]):
                weights[j, k] *= factor


@kernel
def shrink(model: Coefficients, features: Slots, rho: float) -> None:
    """Shorten each feature's row by its level over rho, then each group by its own: the proximal map."""
    weights, groups, scratch = model
    for j in features:
        scratch[groups[j]].group_sum = 0.0
    for j in features:
        for k in range(weights.shape[1]):
            weights[j, k] = bounded(weights[j, k])
        scratch[j].norm = math.sqrt(squared_norm(weights, j))
        scratch[groups[j]].group_sum += max(scratch[j].norm - scratch[j].feature_level / rho, 0.0) ** 2
    for j in features:
        factor = _share_left(scratch[j].norm, scratch[j].feature_level / rho) * _share_left(
            math.sqrt(scratch[groups[j]].group_sum), scratch[groups[j]].group_level / rho
        )
        for k in range(weights.shape[1]):
            weights[j, k] = weights[j, k] * factor if factor else 0.0


@inline
def bounded(weight: float) -> float:
    return 0.0 if np.isnan(weight) else min(max(weight, -MAX_WEIGHT), MAX_WEIGHT)


@inline
def _share_left(norm: float, cut: float) -> float:
    return 1 - cut / norm if norm > cut else 0.0
