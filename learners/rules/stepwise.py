"""Stepwise selection on a quadratic model of the loss, by the sweep operator (Goodnight, 1979).

Each output has a symmetric matrix, of which the lower triangle is kept: the terms' curvatures, bordered by
a last row. Sweeping a term in or out leaves in that row the best weights of the chosen terms, and for every
other term the gradient that they cannot explain. So near twins are never both worth their price. Gains and
prices are in units of twice the loss, in which a term of pure noise gains about 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from learners.core.arrays import Counts, Flags, Floats
from learners.core.jit import hot_loop, kernel

_MARGIN = 0.5


class Budget(NamedTuple):
    terms: int
    groups: int | None


class Stepwise:
    """Term 0 is the intercept, which is always chosen and is not counted."""

    def __init__(
        self,
        matrices: Floats,
        gradient: Floats,
        weights: Floats,
        ridges: Floats,
        in_use: Flags,
        prices: Floats,
    ) -> None:
        """`matrices` hold the loss's curvatures at `weights`, which are zero but for the terms `in_use`."""
        freedom = _border(matrices, weights, gradient, ridges)
        self._matrices, self._prices = matrices, prices + freedom
        self.chosen: Flags = np.zeros(len(prices), np.bool_)
        _sweep(matrices, self.chosen, np.flatnonzero(in_use))

    @property
    def weights(self) -> Floats:
        """Of the chosen terms."""
        return np.ascontiguousarray(self._matrices[:, -1, :-1].T[self.chosen])

    def newton_step(self, gradient: Floats) -> Floats:
        return _newton_step(self._matrices, np.flatnonzero(self.chosen), gradient)

    def select(
        self, budget: Budget, groups: Sequence[frozenset[int]], rivals: Counts, most_tries: int
    ) -> None:
        """Drop, add and exchange terms while that pays. Of two `rivals`, at most one is chosen."""
        self._prune(budget.terms, 0)
        untried = ~self.chosen
        for _ in range(most_tries):
            open_ = untried & ~self.chosen
            if budget.groups is not None:
                used = frozenset().union(*(groups[term] for term in np.flatnonzero(self.chosen).tolist()))
                open_ &= [len(used | own) <= budget.groups for own in groups]
            term = _most_promising(self._matrices, self.chosen, open_, self._prices, budget.terms)
            if term < 0:
                return
            untried[term], before, moved = False, self._cost(), [term]
            if rivals[term] >= 0 and self.chosen[rivals[term]]:
                moved.append(rivals[term])
            self._move(moved)
            moved += self._prune(budget.terms, term)
            if not self._cost() < before - _MARGIN:
                self._move(moved[::-1])
        self._prune(budget.terms, 0)

    def reselect(self, budget: Budget, groups: Sequence[frozenset[int]], rivals: Counts) -> None:
        """Select again from no term and from all, and keep the best. That undoes what no exchange can.

        All terms together must be within the budget of groups, and hold no two rivals.
        """
        for start in (False, True):
            matrices, chosen, before = self._matrices.copy(), self.chosen.copy(), self._cost()
            self._move((1 + np.flatnonzero(chosen[1:] != start)).tolist())
            self.select(budget, groups, rivals, len(chosen))
            if not self._cost() < before - _MARGIN:
                self._matrices, self.chosen = matrices, chosen

    def _cost(self) -> float:
        return float(self._matrices[:, -1, -1].sum() + self._prices[self.chosen].sum())

    def _move(self, terms: Sequence[int]) -> None:
        _sweep(self._matrices, self.chosen, np.array(terms, np.int64))

    def _prune(self, most: int, spared: int) -> list[int]:
        dropped = []
        while (term := _least_needed(self._matrices, self.chosen, self._prices, most, spared)) > 0:
            self._move([term])
            dropped.append(term)
        return dropped


@kernel
def _border(matrices: Floats, weights: Floats, gradient: Floats, ridges: Floats) -> Floats:
    """Add the ridges and the last row. Returns how many outputs' worth of freedom each term has."""
    freedom = np.zeros(len(ridges))
    for k in range(len(matrices)):
        matrix = matrices[k]
        for i in range(len(ridges)):
            matrix[-1, i] += matrix[i, i] * weights[i, k] - gradient[i, k]
            for j in range(i):
                matrix[-1, i] += matrix[i, j] * weights[j, k]
                matrix[-1, j] += matrix[i, j] * weights[i, k]
            freedom[i] += matrix[i, i] / (matrix[i, i] + 4 * ridges[i])
            matrix[i, i] += ridges[i]
    return freedom


@kernel
def _sweep(matrices: Floats, chosen: Flags, terms: Counts) -> None:
    """Move each of these terms into the chosen set, or out of it."""
    size = matrices.shape[1]
    pivots = np.empty(size)
    for k in range(len(matrices)):
        matrix = matrices[k]
        for term in terms:
            for i in range(size):
                pivots[i] = _cell(matrix, i, term)
            inverse = 1 / pivots[term]
            for i in range(size):
                factor, row = pivots[i] * inverse, matrix[i]
                for j in range(i + 1 if factor else 0):
                    row[j] -= factor * pivots[j]
            for i in range(size):
                matrix[max(i, term), min(i, term)] = pivots[i] * abs(inverse)
            matrix[term, term] = -inverse
    for term in terms:
        chosen[term] = not chosen[term]


@hot_loop
def _cell(matrix: Floats, i: int, j: int) -> float:
    return float(matrix[np.uint64(max(i, j)), np.uint64(min(i, j))])


@kernel
def _least_needed(matrices: Floats, chosen: Flags, prices: Floats, most: int, spared: int) -> int:
    """The term that earns least beyond its price, if that is nothing or there are too many; else 0."""
    worst, lowest, count = 0, np.inf, 0
    for term in range(1, len(chosen)):
        count += chosen[term]
        if chosen[term] and term != spared:
            surplus = -prices[term]
            for k in range(len(matrices)):
                surplus -= matrices[k, -1, term] ** 2 / matrices[k, term, term]
            if surplus < lowest:
                worst, lowest = term, surplus
    return worst if lowest < 0 or count > most else 0


@kernel
def _most_promising(matrices: Floats, chosen: Flags, open_: Flags, prices: Floats, most: int) -> int:
    """The open term whose entry, with the exits that it allows, could gain most; or -1."""
    members = np.empty(len(chosen), np.int64)
    count = 0
    for term in range(1, len(chosen)):
        members[count] = term
        count += chosen[term]
    worths, best, highest = np.empty(count), -1, _MARGIN
    for term in range(len(chosen)):
        if not open_[term]:
            continue
        gain = -prices[term]
        for i in range(count):
            worths[i] = 0.0
        for k in range(len(matrices)):
            matrix = matrices[k]
            inverse = 1 / matrix[term, term]
            weight = matrix[-1, term] * inverse
            gain += matrix[-1, term] * weight
            for i in range(count):
                member = np.uint64(members[i])
                overlap = _cell(matrix, term, members[i])
                left = matrix[-1, member] - overlap * weight
                worths[i] += left * left / (overlap * overlap * inverse - matrix[member, member])
        lowest = np.inf
        for i in range(count):
            gain += max(prices[members[i]] - worths[i], 0.0)
            lowest = min(lowest, worths[i] - prices[members[i]])
        if count >= most:
            gain -= max(lowest, 0.0)
        if gain > highest:
            best, highest = term, gain
    return best


@kernel
def _newton_step(matrices: Floats, members: Counts, gradient: Floats) -> Floats:
    step = np.zeros_like(gradient)
    for k in range(len(matrices)):
        for i in range(len(members)):
            total = 0.0
            for j in range(len(members)):
                total += _cell(matrices[k], members[i], members[j]) * gradient[j, k]
            step[i, k] = total
    return step
