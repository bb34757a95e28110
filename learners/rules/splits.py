"""Histograms of gradients over some rows, and the best way to split those rows on each column."""

import numpy as np
from numpy.typing import NDArray

from learners.core.arrays import Counts, Flags, Floats, Slots
from learners.core.jit import hot_loop, kernel
from learners.core.records import Records

_PASSES = 4


@kernel
def histogram(indptr: Counts, bins: NDArray[np.uint32], n_bins: int, rows: Slots, slopes: Floats) -> Floats:
    """Bins, and then the total, by the columns of `slopes`: each output's gradient, then its curvature."""
    width = slopes.shape[1]
    sums = np.zeros((n_bins + 1, width))
    flat = sums.reshape(-1)
    for row in rows:
        for k in range(width):
            sums[n_bins, k] += slopes[row, k]
        if width == 2:
            gradient, curvature = slopes[row, 0], slopes[row, 1]
            for entry in range(indptr[row], indptr[row + 1]):
                cell = np.uint64(2 * bins[np.uint64(entry)])
                flat[cell] += gradient
                flat[cell + np.uint64(1)] += curvature
            continue
        for entry in range(indptr[row], indptr[row + 1]):
            cell = np.uint64(width * bins[np.uint64(entry)])
            for k in range(width):
                flat[cell + np.uint64(k)] += slopes[np.uint32(row), k]
    return sums


@kernel
def best_splits(sums: Floats, spans: Records, ridge: float) -> tuple[Floats, Counts, Flags]:
    """For each column: the gain, the last bin on the left, and whether unknown values go left."""
    gains, cuts, unknown_left = (
        np.zeros(len(spans)),
        np.zeros(len(spans), np.int64),
        np.zeros(len(spans), np.bool_),
    )
    total, width = sums[-1], sums.shape[1]
    fullest, left = np.empty(width), np.empty(width)
    whole = _gain(total, total, ridge)
    for column in range(len(spans)):
        span = spans[column]
        for k in range(width):
            fullest[k] = total[k]
        for place in range(span.first, span.last + 1):
            for k in range(width):
                fullest[k] -= sums[np.uint64(place), k]
        if fullest[-1] == total[-1]:
            continue
        for with_unknown in range(2 if abs(sums[span.last, -1]) > 1e-12 else 1):
            for k in range(width):
                left[k] = with_unknown * sums[span.last, k]
            for place in range(span.first, span.last - with_unknown):
                if place == span.fullest:
                    for k in range(width):
                        left[k] += fullest[k]
                elif sums[np.uint64(place), -1]:
                    for k in range(width):
                        left[k] += sums[np.uint64(place), k]
                else:
                    continue
                gain = _gain(left, total, ridge) - whole
                if gain > gains[column] + 1e-9:
                    gains[column], cuts[column], unknown_left[column] = gain, place - span.first, with_unknown
    return gains, cuts, unknown_left


@hot_loop
def _gain(left: Floats, total: Floats, ridge: float) -> float:
    n_outputs, gain = len(total) // 2, 0.0
    for k in range(n_outputs):
        curvature = left[np.uint64(n_outputs + k)]
        right, other = total[k] - left[k], abs(total[np.uint64(n_outputs + k)] - curvature) + ridge
        curvature = abs(curvature) + ridge
        gain += (left[k] * left[k] * other + right * right * curvature) / (curvature * other)
    return gain


@kernel
def best_set(sums: Floats, spans: Records, seed: int, ridge: float, price: float) -> tuple[float, Flags, int]:
    """A set of one field's categories, grown from the `seed`, with its gain and size.

    As in k-means, each category joins the side whose weights suit it better, and the weights follow.
    """
    total, n_outputs = sums[-1], sums.shape[1] // 2
    members, inside = np.zeros(len(spans), np.bool_), sums[spans[seed].first + 1].copy()
    own, rest, count = np.empty(n_outputs), np.empty(n_outputs), 0
    for turn in range(_PASSES):
        for k in range(n_outputs):
            curvature = inside[n_outputs + k]
            # The seed was chosen for being extreme.
            own[k] = -inside[k] / (abs(curvature) + ridge) * (1.0 if turn else 0.6)
            rest[k] = -(total[k] - inside[k]) / (abs(total[n_outputs + k] - curvature) + ridge)
        for k in range(2 * n_outputs):
            inside[k] = 0.0
        count = 0
        for category in range(len(spans)):
            place, saved = spans[category].first + 1, 0.0
            for k in range(n_outputs):
                saved += (rest[k] - own[k]) * (
                    2 * sums[place, k] + (rest[k] + own[k]) * sums[place, n_outputs + k]
                )
            members[category] = saved > price
            count += members[category]
            for k in range(2 * n_outputs if members[category] else 0):
                inside[k] += sums[place, k]
    return _gain(inside, total, ridge) - _gain(total, total, ridge), members, count
