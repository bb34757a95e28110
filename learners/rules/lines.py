"""A number as a linear term: between which bounds it counts, and on what scale."""

import math

from learners.core.arrays import Floats
from learners.core.jit import kernel
from learners.core.terms import Line

_FENCE = 1.5
_LONG_TAIL = 0.02
_SMALLEST_SPREAD = 1e-90


def lines_of(slot: int, ordered: Floats) -> list[Line]:
    """From the sorted known values: a line over their range, and for a long tail one that cuts it."""
    if len(ordered) < 2:
        return []
    wide, tight, beyond = _bounds(ordered)
    lines = []
    for low, high in (wide, tight) if beyond > _LONG_TAIL else (wide,):
        mean, spread = _moments(ordered, low, high)
        # Left uncentred, a sparse feature stays sparse, and stays out of the explanations of rows without it.
        centre = mean if ordered[len(ordered) // 2] else 0.0
        if spread > _SMALLEST_SPREAD:
            lines.append(Line(slot, low, high, centre, 1 / spread, mean))
    return lines


@kernel
def _bounds(ordered: Floats) -> tuple[tuple[float, float], tuple[float, float], float]:
    """Wide and tight bounds, and the share of the non-zero values that lie beyond the tight ones."""
    n_rows, n_negative, n_zeros = len(ordered), 0, 0
    for value in ordered:
        n_negative += value < 0
        n_zeros += value == 0
    n_values = max(n_rows - n_zeros, 1)
    lower, upper = n_values // 4, 3 * n_values // 4
    lower = min(lower + (n_zeros if lower >= n_negative else 0), n_rows - 1)
    upper = min(upper + (n_zeros if upper >= n_negative else 0), n_rows - 1)
    reach = _FENCE * (ordered[upper] - ordered[lower])
    low, high = ordered[lower] - reach, ordered[upper] + reach
    # A lone wild value must not set the scale.
    least, most = ordered[1 + n_values // 500], ordered[n_rows - 2 - n_values // 500]
    margin = max(most - least, 0.0) / 4
    wide = (min(least - margin, low), max(most + margin, high))
    if n_zeros:
        low, high, wide = min(low, 0.0), max(high, 0.0), (min(wide[0], 0.0), max(wide[1], 0.0))
    beyond = 0
    for value in ordered:
        beyond += not low <= value <= high
    return wide, (low, high), beyond / n_values


@kernel
def _moments(values: Floats, low: float, high: float) -> tuple[float, float]:
    origin, total, squares = min(max(values[len(values) // 2], low), high), 0.0, 0.0
    for value in values:
        offset = min(max(value, low), high) - origin
        total += offset
        squares += offset * offset
    shift = total / len(values)
    return origin + shift, math.sqrt(max(squares / len(values) - shift * shift, 0.0))
