"""Losses, as functions of one row's scores. A loss's gradient is the row times its residual."""

import math

from learners.core.arrays import Floats
from learners.core.jit import hot_loop

LOGISTIC, HINGE, SQUARED = 0, 1, 2
LOSS_CODES: dict[str | None, int] = {"logistic": LOGISTIC, "hinge": HINGE, "squared": SQUARED}

MAX_RESIDUAL = 1e30
"""Squared-loss residuals are cut here, so that a diverging setting on unscaled data stays finite."""


@hot_loop
def loss_and_residual(loss: int, scores: Floats, target: float, residual: Floats) -> float:
    """Return the loss, and write its (sub)gradient with respect to `scores` into `residual`.

    squared   (s - y)^2 / 2
    logistic  log(1 + exp(-ys)) with one output, else log(sum_k exp(s_k)) - s_y
    hinge     max(0, 1 - ys) with one output, else max(0, 1 + max_{k != y} s_k - s_y)
    """
    if loss == SQUARED:
        residual[0] = min(max(scores[0] - target, -MAX_RESIDUAL), MAX_RESIDUAL)
        return float(residual[0] * residual[0] / 2)
    if len(scores) > 1:
        if loss == HINGE:
            return _multiclass_hinge(scores, int(target), residual)
        return _softmax(scores, int(target), residual)
    sign = 2 * target - 1
    margin: float = sign * scores[0]
    if loss == HINGE:
        residual[0] = -sign if margin < 1 else 0.0
        return max(1 - margin, 0.0)
    odds = math.exp(-abs(margin))
    residual[0] = -sign * (odds if margin > 0 else 1.0) / (1 + odds)
    return math.log(1 + odds) + max(-margin, 0.0)


@hot_loop
def _softmax(scores: Floats, label: int, residual: Floats) -> float:
    top = scores[0]
    for k in range(len(scores)):
        top = max(top, scores[k])
    total = 0.0
    for k in range(len(scores)):
        residual[k] = math.exp(scores[k] - top)
        total += residual[k]
    for k in range(len(scores)):
        residual[k] /= total
    residual[label] -= 1
    return float(math.log(total) + (top - scores[label]))


@hot_loop
def _multiclass_hinge(scores: Floats, label: int, residual: Floats) -> float:
    rival = 1 if label == 0 else 0
    for k in range(len(scores)):
        residual[k] = 0.0
        if k != label and scores[k] > scores[rival]:
            rival = k
    shortfall: float = 1 + scores[rival] - scores[label]
    if shortfall <= 0:
        return 0.0
    residual[rival], residual[label] = 1.0, -1.0
    return shortfall
