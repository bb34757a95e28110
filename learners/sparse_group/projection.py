"""The sparse group lasso projection, full and restricted (Algorithm 2 of the paper).

The projection soft-thresholds features by one multiplier and then shrinks groups by another. Given the
first, the second is the threshold of an l1-ball projection of the group norms. The l1 norm of the result
falls as the first grows, so bisection finds it.
"""

import math
from typing import NamedTuple

import numpy as np

from learners.core.arrays import Counts, Flags, Floats
from learners.core.jit import hot_loop, kernel

_BISECTIONS = 44


class Constraint(NamedTuple):
    """sum |x_j| over bound features <= l1_radius, and sum |x_g| over bound groups <= group_radius.

    A feature is a row of x and |.| is the Euclidean norm. A radius may be infinite.
    """

    groups: Counts
    bound_features: Flags
    bound_groups: Flags
    l1_radius: float
    group_radius: float


def whole(groups: Counts, l1_radius: float = math.inf, group_radius: float = math.inf) -> Constraint:
    """The constraint that binds every feature and group."""
    n_groups = int(groups.max(initial=-1)) + 1
    return Constraint(groups, np.ones(len(groups), bool), np.ones(n_groups, bool), l1_radius, group_radius)


@kernel
def project(x: Floats, constraint: Constraint) -> None:
    """Move x, in place, to the nearest point that meets the constraint. Rows beyond `groups` are free."""
    groups, bound, bound_groups, l1_radius, group_radius = constraint
    if l1_radius == math.inf and group_radius == math.inf:
        return
    sizes = np.empty(len(groups))
    bound_sizes, members, n_bound = np.empty(len(groups)), np.empty(len(groups), np.int64), 0
    # For each group: the squares of its free features, the factor it shrinks by, and room to work in.
    table = np.zeros((4, len(bound_groups)))
    for j in range(len(groups)):
        square = 0.0
        for k in range(x.shape[1]):
            square += x[j, k] * x[j, k]
        sizes[j] = math.sqrt(square)
        if bound[j]:
            bound_sizes[n_bound], members[n_bound] = sizes[j], groups[j]
            n_bound += 1
        else:
            table[0, groups[j]] += square
    cut = _feature_cut(bound_sizes[:n_bound], members, constraint, table)
    for j in range(len(groups)):
        factor = table[1, groups[j]]
        if bound[j] and cut > 0:
            factor *= 1 - cut / sizes[j] if sizes[j] > cut else 0.0
        for k in range(x.shape[1]):
            x[j, k] *= factor


@kernel
def _feature_cut(sizes: Floats, members: Counts, constraint: Constraint, table: Floats) -> float:
    """The features' multiplier. The groups' factors are left in the table."""
    low, high = 0.0, _ball_threshold(sizes.copy(), constraint.l1_radius)
    if not _try_cut(sizes, members, high, constraint, table)[1] or high == 0:
        return high
    if _try_cut(sizes, members, low, constraint, table)[0] <= constraint.l1_radius:
        return low
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if _try_cut(sizes, members, middle, constraint, table)[0] <= constraint.l1_radius:
            high = middle
            continue
        # Features below the lower end are zero whatever comes, so later trials skip them.
        low, count = middle, 0
        for i in range(len(sizes)):
            size = sizes[i]
            sizes[count], members[count] = size, members[i]
            count += size > low
        sizes = sizes[:count]
    _try_cut(sizes, members, high, constraint, table)
    return high


@kernel
def _try_cut(
    sizes: Floats, members: Counts, cut: float, constraint: Constraint, table: Floats
) -> tuple[float, bool]:
    """The l1 norm after this cut and the groups' shrinkage that goes with it, and whether they shrink."""
    free_squares, norms, sums, spare = table[0], table[1], table[2], table[3]
    for g in range(len(norms)):
        norms[g], sums[g] = free_squares[g], 0.0
    for i in range(len(sizes)):
        if sizes[i] > cut:
            norms[members[i]] += (sizes[i] - cut) * (sizes[i] - cut)
            sums[members[i]] += sizes[i] - cut
    for g in range(len(norms)):
        norms[g] = math.sqrt(norms[g])
        spare[g] = norms[g] if constraint.bound_groups[g] else 0.0
    shrinkage, total = _ball_threshold(spare, constraint.group_radius), 0.0
    for g in range(len(norms)):
        factor = 1.0
        if shrinkage > 0 and constraint.bound_groups[g]:
            factor = 1 - shrinkage / norms[g] if norms[g] > shrinkage else 0.0
        total += factor * sums[g]
        norms[g] = factor
    return total, shrinkage > 0


@hot_loop
def _ball_threshold(sizes: Floats, radius: float) -> float:
    """The least t >= 0 with sum(max(sizes - t, 0)) <= radius, by Michelot's method. It overwrites `sizes`."""
    if radius == 0:
        return _largest(sizes)
    threshold, n_left = 0.0, len(sizes)
    while True:
        total, count = 0.0, 0
        for i in range(n_left):
            size = sizes[i]
            sizes[count] = size
            count += size > threshold
            total += size if size > threshold else 0.0
        if count == 0 or (total - radius) / count <= threshold:
            return threshold
        threshold, n_left = (total - radius) / count, count


@hot_loop
def _largest(sizes: Floats) -> float:
    largest = 0.0
    for size in sizes:
        largest = max(largest, size)
    return largest
