"""Accelerated projected gradient with a line search, on some columns of a sparse matrix.

These are plain loops and never BLAS, whose sums depend on its number of threads. Coefficients have a row
per chosen column and a last row for the intercept. Scores and residuals are outputs by samples.
"""

import math
from typing import NamedTuple

import numpy as np

from learners.core.arrays import Counts, Floats, Slots
from learners.core.jit import inline, kernel
from learners.core.losses import loss_and_residual
from learners.sparse_group.projection import Constraint, project

_LEAST_CURVATURE, _MOST_CURVATURE = 1e-4, 1e12
_ROUNDING = 1e-14


class Design(NamedTuple):
    """Compressed sparse columns, each standing for its values less its offset. `shares` sum to 1.

    The objective is sum_i shares_i loss_i + sum_j ridges_j |x_j|^2 / 2.
    """

    indptr: Counts
    rows: Slots
    values: Floats
    offsets: Floats
    ridges: Floats
    targets: Floats
    shares: Floats
    loss: int


@kernel
def descend(
    design: Design, columns: Counts, start: Floats, constraint: Constraint, tolerance: float, max_steps: int
) -> tuple[Floats, float, int]:
    """Minimise under the constraint. Returns the coefficients, their objective and the steps taken."""
    current = start.copy()
    project(current, constraint)
    scores = scores_of(design, columns, current)
    residuals = np.empty_like(scores)
    objective = evaluate(design, columns, current, scores, residuals)
    ahead, ahead_scores, curvature, momentum, steps = current, scores, 1.0, 1.0, 0
    while steps < max_steps:
        steps += 1
        ahead_objective = evaluate(design, columns, ahead, ahead_scores, residuals)
        slope = gradient(design, columns, ahead, residuals)
        while True:
            trial = _mix(ahead, 1.0, slope, -1 / curvature)
            project(trial, constraint)
            trial_scores = scores_of(design, columns, trial)
            trial_objective = evaluate(design, columns, trial, trial_scores, residuals)
            move = _mix(trial, 1.0, ahead, -1.0)
            length = _inner(move, move)
            bound = ahead_objective * (1 + _ROUNDING) + _inner(slope, move) + curvature * length / 2
            if trial_objective <= bound:
                break
            curvature *= 2
            if curvature > _MOST_CURVATURE:
                return current, objective, steps
        if curvature * curvature * length <= tolerance * tolerance * 2 * trial_objective:
            return trial, trial_objective, steps
        # Momentum starts again once it points uphill.
        if _inner(move, trial) < _inner(move, current):
            momentum = 1.0
        following = (1 + math.sqrt(1 + 4 * momentum * momentum)) / 2
        push, momentum = (momentum - 1) / following, following
        ahead = _mix(trial, 1 + push, current, -push)
        ahead_scores = _mix(trial_scores, 1 + push, scores, -push)
        current, scores, objective = trial, trial_scores, trial_objective
        curvature = max(0.8 * curvature, _LEAST_CURVATURE)
    return current, objective, steps


@kernel
def scores_of(design: Design, columns: Counts, coefficients: Floats) -> Floats:
    scores = np.empty((coefficients.shape[1], len(design.targets)))
    for k in range(len(scores)):
        out, intercept = scores[k], coefficients[len(columns), k]
        for j in range(len(columns)):
            intercept -= design.offsets[columns[j]] * coefficients[j, k]
        for i in range(len(out)):
            out[i] = intercept
        for j in range(len(columns)):
            weight = coefficients[j, k]
            if weight != 0:
                rows, values = _column(design, columns[j])
                if len(rows) == len(out):
                    for i in range(len(out)):
                        out[i] += weight * values[i]
                else:
                    for i in range(len(rows)):
                        out[np.uint32(rows[i])] += weight * values[i]
    return scores


@kernel
def evaluate(design: Design, columns: Counts, coefficients: Floats, scores: Floats, out: Floats) -> float:
    """The objective. `out` gets each sample's residuals times its share."""
    row, residual, total = np.empty(len(scores)), np.empty(len(scores)), 0.0
    targets, shares, loss = design.targets, design.shares, design.loss
    for i in range(len(targets)):
        for k in range(len(row)):
            row[k] = scores[k, i]
        total += shares[i] * loss_and_residual(loss, row, targets[i], residual)
        for k in range(len(row)):
            out[k, i] = shares[i] * residual[k]
    for j in range(len(columns)):
        for k in range(len(row)):
            total += design.ridges[columns[j]] * coefficients[j, k] * coefficients[j, k] / 2
    return total


@kernel
def gradient(design: Design, columns: Counts, coefficients: Floats, residuals: Floats) -> Floats:
    slope = np.empty_like(coefficients)
    for k in range(len(residuals)):
        residual, total = residuals[k], 0.0
        for i in range(len(residual)):
            total += residual[i]
        slope[len(columns), k] = total
        for j in range(len(columns)):
            rows, values = _column(design, columns[j])
            if len(rows) == len(residual):
                product = _dot(values, residual)
            else:
                product = 0.0
                for i in range(len(rows)):
                    product += values[i] * residual[np.uint32(rows[i])]
            ridge = design.ridges[columns[j]] * coefficients[j, k]
            slope[j, k] = product - design.offsets[columns[j]] * total + ridge
    return slope


@inline
def _column(design: Design, column: int) -> tuple[Slots, Floats]:
    first, last = design.indptr[column], design.indptr[column + 1]
    return design.rows[first:last], design.values[first:last]


@inline
def _dot(first: Floats, second: Floats) -> float:
    # Four sums at once hide the latency of addition, in an order that never varies.
    a = b = c = d = 0.0
    quarter = len(first) // 4
    for i in range(quarter):
        a += first[4 * i] * second[4 * i]
        b += first[4 * i + 1] * second[4 * i + 1]
        c += first[4 * i + 2] * second[4 * i + 2]
        d += first[4 * i + 3] * second[4 * i + 3]
    for i in range(4 * quarter, len(first)):
        a += first[i] * second[i]
    return (a + b) + (c + d)


@kernel
def _inner(first: Floats, second: Floats) -> float:
    return _dot(first.reshape(-1), second.reshape(-1))


@kernel
def _mix(first: Floats, first_share: float, second: Floats, second_share: float) -> Floats:
    mixed = np.empty_like(first)
    out, one, other = mixed.reshape(-1), first.reshape(-1), second.reshape(-1)
    for i in range(len(out)):
        out[i] = first_share * one[i] + second_share * other[i]
    return mixed
