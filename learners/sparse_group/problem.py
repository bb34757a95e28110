"""One refit's data, standardised so that tau and the step sizes mean the same on any input."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.special import expit, softmax

from learners.core.arrays import Counts, Floats, Slots
from learners.core.learner import Samples
from learners.core.losses import LOSS_CODES, SQUARED
from learners.sparse_group.descent import Design, descend, evaluate, gradient, scores_of
from learners.sparse_group.params import SparseGroupParams
from learners.sparse_group.projection import Constraint, whole

ROUGH, CLOSE = 3e-3, 3e-4
"""Tolerances of solves that only steer the search, and of those whose objectives it compares."""

_SEARCH_STEPS, _FEWEST_STEPS = 200, 5
_LEAST_SPREAD, _LEAST_OBJECTIVE = 1e-15, 1e-9
# What a loss costs per sample and output, and a projection per feature, in multiplications.
_LOSS_WORK, _PROJECTION_WORK = 40, 20


class Fit(NamedTuple):
    """`coefficients` has a row for each of the ascending `columns`, then the intercept."""

    columns: Counts
    coefficients: Floats
    objective: float

    @property
    def sizes(self) -> Floats:
        return np.asarray(np.sqrt(np.square(self.coefficients[:-1]).sum(axis=1)))


class Problem:
    """Columns are the features that vary. `allowance` is the work left, in multiplications."""

    def __init__(
        self, rows: Samples, groups: Slots, n_outputs: int, params: SparseGroupParams, allowance: float
    ) -> None:
        self.params, self.n_outputs, self.allowance = params, n_outputs, allowance
        self._loss = LOSS_CODES[params.loss]
        shares = rows.weights / rows.weights.max()
        shares /= shares.sum()
        self.n_samples = float(1 / np.square(shares).sum())
        """The number of equally weighted samples that would say as much."""
        ridge = params.l2 / self.n_samples

        matrix = csr_array((rows.values, rows.slots, rows.indptr), (len(shares), len(groups))).tocsc()
        means, spreads = _centre(matrix, shares)
        self.slots = np.flatnonzero(spreads > np.maximum(1e-12 * np.abs(means), _LEAST_SPREAD))
        if len(self.slots) < len(groups):
            matrix = matrix[:, self.slots]
        self.columns = np.arange(len(self.slots))
        self.groups: Counts = groups[self.slots].astype(np.int64)
        self._means, self._factors = means[self.slots], 1 / np.sqrt(np.square(spreads[self.slots]) + ridge)
        if params.variant == "convex":
            # Its radii bound the weights as given, so all columns must share one unit.
            self._factors[:] = self._factors.min(initial=math.inf)
        self._lengths = np.diff(matrix.indptr)
        matrix.data *= np.repeat(self._factors, self._lengths)
        self._matrix, self._squares = matrix, _squared(matrix)

        self._centre, self._unit, targets = 0.0, 1.0, rows.targets
        if self._loss == SQUARED:
            self._centre = float((shares * targets).sum())
            spread = math.sqrt((shares * np.square(targets - self._centre)).sum())
            self._unit = max(spread, 1e-9 * abs(self._centre), _LEAST_SPREAD)
            targets = (targets - self._centre) / self._unit
        self._design = Design(
            matrix.indptr.astype(np.int64),
            matrix.indices.astype(np.int32, copy=False),
            matrix.data,
            np.where(self._lengths == len(shares), 0.0, self._means * self._factors),
            ridge * np.square(self._factors),
            targets,
            shares,
            self._loss,
        )
        self.empty = self._assess(self.columns[:0], self._baseline()[None])
        """The intercept alone."""

    def solve(
        self, columns: Counts, start: Fit, tolerance: float | None, constraint: Constraint | None = None
    ) -> Fit:
        """The best fit on these columns, from what `start` has of them. No tolerance means the user's."""
        if not len(columns):
            return self.empty
        coefficients = np.zeros((len(columns) + 1, self.n_outputs))
        _, here, there = np.intersect1d(columns, start.columns, assume_unique=True, return_indices=True)
        coefficients[here], coefficients[-1] = start.coefficients[there], start.coefficients[-1]
        step_work = self.n_outputs * (
            2 * int(self._lengths[columns].sum())
            + _LOSS_WORK * len(self._design.targets)
            + _PROJECTION_WORK * len(columns)
        )
        max_steps = self.params.max_steps if tolerance is None else min(self.params.max_steps, _SEARCH_STEPS)
        coefficients, objective, steps = descend(
            self._design,
            columns,
            coefficients,
            constraint or whole(columns[:0]),
            tolerance or self.params.tolerance,
            int(min(max_steps, max(self.allowance / step_work, _FEWEST_STEPS))),
        )
        self.allowance -= steps * step_work
        return Fit(columns, coefficients, objective)

    def nats(self, fit: Fit) -> float:
        """The negative log-likelihood up to a constant; in regression, with the noise level fitted."""
        if self._loss == SQUARED:
            return self.n_samples / 2 * math.log(fit.objective + _LEAST_OBJECTIVE)
        return self.n_samples * fit.objective

    def gains(self, fit: Fit) -> Floats:
        """The nats that each column outside the fit would save if it alone were free to move."""
        design, scores = self._design, scores_of(self._design, fit.columns, fit.coefficients)
        residuals = np.empty_like(scores)
        evaluate(design, fit.columns, fit.coefficients, scores, residuals)
        slopes = gradient(design, self.columns, np.zeros((len(self.columns) + 1, self.n_outputs)), residuals)
        gains = np.square(slopes[:-1]).sum(axis=1) / (2 * self._curvatures(scores))
        gains[fit.columns] = 0
        self.allowance -= (self.n_outputs + 4) * len(design.values)
        return np.asarray(gains * self._nats_per_unit(fit))

    def worth(self, fit: Fit) -> Floats:
        """The nats that the fit would lose with each of its columns, if no other made up for it."""
        curvatures = self._curvatures(scores_of(self._design, fit.columns, fit.coefficients))[fit.columns]
        return np.asarray(np.square(fit.sizes) * curvatures / 2 * self._nats_per_unit(fit))

    def hessian(self, fit: Fit) -> Floats:
        """The curvature in nats over the fit's columns and intercept, averaged over the outputs."""
        design, size = self._design, len(fit.columns)
        bends = self._bends(scores_of(design, fit.columns, fit.coefficients))
        hessian, unit = np.zeros((size + 1, size + 1)), np.array([[1.0], [0.0]])
        for j in range(size):
            column = bends * scores_of(design, fit.columns[j : j + 1], unit)
            own_ridge = np.zeros((size + 1 - j, 1))
            own_ridge[0] = 1
            hessian[j, j:] = hessian[j:, j] = gradient(design, fit.columns[j:], own_ridge, column)[:, 0]
        hessian[size, size] = bends.sum()
        self.allowance -= size * (int(self._lengths[fit.columns].sum()) + size * size)
        return hessian * self._nats_per_unit(fit)

    def radius(self, radius: float | None) -> float:
        """A bound on the model's weights as a bound on coefficients, when all columns share a unit."""
        return math.inf if radius is None else radius / self._unit / float(self._factors.max(initial=1e-60))

    def resume(self, weights: Floats) -> Fit:
        """An earlier model's features, with its weights unless they now do worse than none."""
        columns = np.flatnonzero(weights[self.slots].any(axis=1))
        coefficients = weights[self.slots[columns]] / (self._factors[columns, None] * self._unit)
        fit = self._assess(columns, np.vstack([np.clip(coefficients, -1e3, 1e3), self.empty.coefficients]))
        return self.solve(columns, fit if fit.objective < self.empty.objective else self.empty, CLOSE)

    def model(self, fit: Fit) -> tuple[Counts, Floats, Floats]:
        """The fit's slots, weights and intercepts, in the units of the rows that were given."""
        weights = fit.coefficients[:-1] * self._factors[fit.columns, None] * self._unit
        shift = (weights * self._means[fit.columns, None]).sum(axis=0)
        return self.slots[fit.columns], weights, self._centre + self._unit * fit.coefficients[-1] - shift

    def _assess(self, columns: Counts, coefficients: Floats) -> Fit:
        scores = scores_of(self._design, columns, coefficients)
        objective = evaluate(self._design, columns, coefficients, scores, np.empty_like(scores))
        return Fit(columns, coefficients, objective)

    def _baseline(self) -> Floats:
        if self._loss == SQUARED:
            return np.zeros(1)
        labels = self._design.targets.astype(np.intp)
        shares = np.bincount(labels, self._design.shares, max(self.n_outputs, 2))
        # A class that the window lacks counts as half a sample, so that it stays possible.
        logs = np.log(np.where(shares > 1e-30, shares, 0.5 / self.n_samples))
        return np.asarray(logs - logs.mean() if self.n_outputs > 1 else logs[1:] - logs[0])

    def _curvatures(self, scores: Floats) -> Floats:
        """The Hessian's diagonal for every column, with the intercept free to follow."""
        bends = self._bends(scores)
        curvatures = self._squares.T @ bends - np.square(self._matrix.T @ bends) / bends.sum()
        return np.asarray(np.maximum(curvatures + self._design.ridges, 1e-12))

    def _bends(self, scores: Floats) -> Floats:
        """Each sample's share times its loss's curvature, averaged over the outputs."""
        if self._loss == SQUARED:
            return self._design.shares
        if self.n_outputs == 1:
            bends = expit(scores[0]) * expit(-scores[0])
        else:
            bends = (1 - np.square(softmax(scores, axis=0)).sum(axis=0)) / (self.n_outputs - 1)
        return np.asarray(np.maximum(bends, 1e-6) * self._design.shares)

    def _nats_per_unit(self, fit: Fit) -> float:
        return self.n_samples / (2 * (fit.objective + _LEAST_OBJECTIVE) if self._loss == SQUARED else 1)


def _centre(matrix: csc_array, shares: Floats) -> tuple[Floats, Floats]:
    """Each column's mean and standard deviation. Columns without a gap are centred in place."""
    lengths = np.diff(matrix.indptr)
    means, full = matrix.T @ shares, lengths == len(shares)
    matrix.data -= np.repeat(means * full, lengths)
    return means, np.sqrt(np.maximum(_squared(matrix).T @ shares - np.square(means * ~full), 0))


def _squared(matrix: csc_array) -> csc_array:
    return csc_array((np.square(matrix.data), matrix.indices, matrix.indptr), matrix.shape)
