"""A local search that lets features go, which DC steps never do once they have freed one.

It minimises the nats of a fit plus a price per feature, within the budget. A move takes in the most
promising newcomers, refits, and drops the features that would be missed least.
"""

from collections.abc import Iterator

import numpy as np

from learners.core.arrays import Counts, Flags, Floats
from learners.sparse_group.budget import Budget, top
from learners.sparse_group.problem import CLOSE, Fit, Problem

MARGIN = 0.5
"""The nats by which a change must win, so that the active set does not flap."""

_NARROWEST_START = 8
_LARGEST_HESSIAN = 300


class Exchange:
    def __init__(self, problem: Problem, budget: Budget, price: float) -> None:
        self._problem, self._budget, self._price = problem, budget, price
        self._tried: set[bytes] = set()

    def cost(self, fit: Fit) -> float:
        return self._problem.nats(fit) + self._price * len(fit.columns)

    def improve(self, fit: Fit) -> Fit:
        """Make moves until none wins or the allowance is spent. `fit` is within the budget."""
        while True:
            self._tried.add(fit.columns.tobytes())
            bar = self.cost(fit) - MARGIN
            better = next((trial for trial in self._moves(fit) if self.cost(trial) < bar), None)
            if better is None:
                return fit
            fit = better
            if self._problem.allowance <= 0:
                return fit

    def _moves(self, fit: Fit) -> Iterator[Fit]:
        """Fits within the budget, the boldest first."""
        if self._price and len(fit.columns):
            yield from self._pruned(fit, self._budget, self._price)
        for newcomers in self._newcomers(fit):
            columns = np.union1d(fit.columns, newcomers)
            if self._is_new(columns, b"grown"):
                grown = self._problem.solve(columns, fit, CLOSE)
                # No part of a fit does better than the whole.
                if self._problem.nats(grown) < self._problem.nats(fit) - MARGIN:
                    yield from self._pruned(grown, self._budget, self._price)
                    # The quadratic estimate undervalues features that nearly separate the classes.
                    if self._price:
                        yield from self._pruned(grown, self._budget, 0.0)
            if self._problem.allowance <= 0:
                return
        if self._price and len(fit.columns):
            yield from self._pruned(fit, self._budget._replace(features=len(fit.columns) - 1), 0.0)

    def _newcomers(self, fit: Fit) -> Iterator[Counts]:
        groups, gains = self._problem.groups, self._problem.gains(fit)
        # Correlation with the features in use hides part of a gain, so a fraction of the price earns a trial.
        gains[gains < max(self._price, MARGIN) / 4] = 0
        inside = np.isin(groups, groups[fit.columns])
        groups_are_full = len(np.unique(groups[fit.columns])) >= self._budget.groups
        width = max(len(fit.columns) // 2, _NARROWEST_START)
        while width and gains.any():
            if groups_are_full:
                yield np.flatnonzero(top(gains * inside, width))
                outside = gains * top(gains * ~inside, 4 * width)
                rival = np.bincount(groups, outside).argmax()
                yield np.flatnonzero(top(gains * (groups == rival), width))
            else:
                yield np.flatnonzero(top(gains, width))
            width //= 2

    def _pruned(self, fit: Fit, budget: Budget, price: float) -> Iterator[Fit]:
        """What is left of the fit under this budget and price, unless that has been tried."""
        groups = self._problem.groups[fit.columns]
        if not price and budget.holds(groups):
            columns = fit.columns
        elif len(fit.columns) <= _LARGEST_HESSIAN:
            columns = fit.columns[_eliminate(self._problem.hessian(fit), fit, groups, budget, price)]
        else:
            worth = self._problem.worth(fit)
            columns = fit.columns[budget.largest(np.sqrt(worth) * (worth > price), groups)]
        if self._is_new(columns):
            yield fit if len(columns) == len(fit.columns) else self._problem.solve(columns, fit, CLOSE)

    def _is_new(self, columns: Counts, role: bytes = b"") -> bool:
        known = len(self._tried)
        self._tried.add(role + columns.tobytes())
        return len(self._tried) > known


def _eliminate(hessian: Floats, fit: Fit, groups: Counts, budget: Budget, price: float) -> Flags:
    """Backward elimination on the objective's quadratic model, which is exact for least squares."""
    covariance, weights = _inverse(hessian)[:-1, :-1], fit.coefficients[:-1].copy()
    groups = np.unique(groups, return_inverse=True)[1]
    kept = np.ones(len(groups), bool)
    while kept.any():
        variances = np.maximum(covariance.diagonal(), 1e-100)
        worth = np.where(kept, np.square(weights).sum(axis=1) / (2 * variances), np.inf)
        in_use = np.bincount(groups, kept) > 0
        if worth.min() >= price and in_use.sum() > budget.groups:
            totals = np.where(in_use, np.bincount(groups, np.where(kept, worth, 0)), np.inf)
            leaving = np.flatnonzero(kept & (groups == totals.argmin())).tolist()
        elif worth.min() < price or kept.sum() > budget.features:
            leaving = [int(worth.argmin())]
        else:
            break
        for j in leaving:
            kept[j] = False
            shift = covariance[:, j] / covariance[j, j]
            weights -= np.outer(shift, weights[j])
            covariance -= np.outer(shift, covariance[j])
    return kept


def _inverse(matrix: Floats) -> Floats:
    """Gauss-Jordan on a positive semi-definite matrix; LAPACK's result would depend on its threads."""
    jitter = 1e-8 * matrix.diagonal().max()
    swept: Floats = matrix + jitter * np.eye(len(matrix))
    for j in range(len(swept)):
        pivot = max(swept[j, j], jitter)
        column = swept[:, j] / pivot
        swept -= np.outer(column, swept[j])
        swept[j], swept[:, j], swept[j, j] = column, column, -1 / pivot
    return -swept
