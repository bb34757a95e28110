"""At most so many features, from at most so many groups."""

from typing import NamedTuple

import numpy as np

from learners.core.arrays import Counts, Flags, Floats, Slots


class Budget(NamedTuple):
    """Infinity is no limit."""

    features: float
    groups: float

    def holds(self, groups: Counts | Slots) -> bool:
        """Whether features of these groups fit."""
        return len(groups) <= self.features and len(np.unique(groups)) <= self.groups

    def largest(self, sizes: Floats, groups: Counts) -> Flags:
        """The largest non-zero features of the largest groups that fit."""
        in_best_groups = top(group_norms(sizes, groups), self.groups)[groups]
        return top(sizes * in_best_groups, self.features)


def group_norms(sizes: Floats, groups: Counts) -> Floats:
    return np.sqrt(np.bincount(groups, np.square(sizes)))


def top(scores: Floats, count: float) -> Flags:
    """Marks the `count` highest scores above zero; the first wins a tie."""
    chosen = scores > 0
    candidates = np.flatnonzero(chosen)
    if len(candidates) > count:
        chosen[candidates[np.argsort(-scores[candidates], kind="stable")[int(count) :]]] = False
    return chosen
