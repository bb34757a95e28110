"""The loss over the buffer's rows, with each row's gradient and curvature."""

import math

import numpy as np

from learners.core.arrays import Floats, Slots
from learners.core.jit import kernel
from learners.core.losses import SQUARED, loss_and_residual

# A Newton step trusts the curvature, which vanishes where a model is sure. These floors keep a step on badly
# wrong rows short, and keep a rule that is never wrong from looking worthless.
_WRONG, _SURE = 0.25, 0.02


class Objective:
    """Holds the state of the rows at one set of scores."""

    def __init__(self, loss: int, targets: Floats, weights: Floats, n_outputs: int) -> None:
        self._loss, self._targets, self.weights = loss, targets, weights
        self.scores = np.zeros((len(targets), n_outputs))
        self.gradients = np.zeros((len(targets), n_outputs))
        self.curvatures = np.zeros((len(targets), n_outputs))
        self._losses = np.zeros(len(targets))
        self._all = np.arange(len(targets), dtype=np.int32)
        self._floor = 0.0
        if loss != SQUARED:
            shares = np.bincount(targets.astype(np.intp), weights) / weights.sum()
            self._floor = _SURE * float(1 - np.square(shares).sum()) / 2

    @property
    def value(self) -> float:
        """Twice the loss."""
        return 2 * float(self._losses.sum())

    def move_to(self, scores: Floats) -> None:
        self.scores = scores
        self._derive(self._all)

    def shift(self, rows: Slots, change: Floats) -> None:
        self.scores[rows] += change
        self._derive(rows)

    def benefits(self, rows: Slots, inside: np.ndarray, change: Floats) -> Floats:
        """By how much `value` is lower for each row with `change` in its scores, as it is if `inside`."""
        return _benefits(self._loss, self._targets, self.weights, self.gradients, rows, inside, change)

    def _derive(self, rows: Slots) -> None:
        state = self.scores, self.gradients, self.curvatures, self._losses
        _derive(self._loss, self._targets, self.weights, self._floor, rows, *state)


@kernel
def _derive(
    loss: int,
    targets: Floats,
    weights: Floats,
    floor: float,
    rows: Slots,
    scores: Floats,
    gradients: Floats,
    curvatures: Floats,
    losses: Floats,
) -> None:
    n_outputs = scores.shape[1]
    own, residual = np.empty(n_outputs), np.empty(n_outputs)
    # Outputs are stepped apart, so of two rival classes each must go only half of the way.
    rivals = 2.0 if n_outputs > 1 else 1.0
    for row in rows:
        for k in range(n_outputs):
            own[k] = scores[row, k]
        losses[row] = weights[row] * loss_and_residual(loss, own, targets[row], residual)
        for k in range(n_outputs):
            miss = abs(residual[k])
            curvature = 1.0 if loss == SQUARED else rivals * max(miss * (1 - miss), _WRONG * miss * miss)
            if n_outputs == 1 or k == targets[row]:
                curvature += floor
            gradients[row, k], curvatures[row, k] = weights[row] * residual[k], weights[row] * curvature


@kernel
def _benefits(
    loss: int,
    targets: Floats,
    weights: Floats,
    gradients: Floats,
    rows: Slots,
    inside: np.ndarray,
    change: Floats,
) -> Floats:
    benefits, factors = np.empty(len(rows)), np.empty((2, len(change)))
    for k in range(len(change)):
        factors[0, k], factors[1, k] = math.exp(min(change[k], 50.0)), math.exp(min(-change[k], 50.0))
    for i, row in enumerate(rows):
        side, weight = int(inside[row]), weights[row]
        sign = 1 - 2 * side
        if loss == SQUARED:
            benefits[i] = -2 * gradients[row, 0] * change[0] - sign * weight * change[0] * change[0]
            continue
        label, growth = int(targets[row]), 1.0
        own = label - 1 if len(change) == 1 else label
        for k in range(len(change)):
            growth += (gradients[row, k] / weight + (k == own)) * (factors[side, k] - 1)
        rise = math.log(max(growth, 1e-12)) - (sign * change[own] if own >= 0 else 0.0)
        benefits[i] = -2 * sign * weight * rise
    return benefits
