"""One feature's running moments, and the centre and factor that scale it.

A feature is one row of a table. Its values are summed in blocks, in the scaled units that the learner gets
anyway, and each finished block is folded into the moments. So the work per value is a few additions, and
the sums are of clipped values, which an outlier cannot ruin. Moments are those of the non-zero values;
zeros enter through the share of rows in which the feature is present.
"""

import math

from learners.core.arrays import Floats
from learners.core.jit import hot_loop, kernel

CENTRE, FACTOR, LEFT, BLOCK_COUNT, BLOCK_SUM, BLOCK_SQUARES, LAST_SEEN = range(7)
BLOCK_START, COUNT, ROWS, MEAN, VARIANCE = range(7, 12)
WIDTH = 12

_WARM_UP = 8
_WARM_UP_RANGE = 1e3
_LONGEST_BLOCK = 512
_HORIZON = 50_000
_SMALLEST_SCALE = 1e-90
_LARGEST_VARIANCE = 1e101


@hot_loop
def expected_value(table: Floats, slot: int) -> float:
    """The running mean, zeros included."""
    return float(table[slot, MEAN] * table[slot, COUNT] / max(table[slot, ROWS], 1.0))


@hot_loop
def add_to_block(table: Floats, slot: int, scaled: float) -> None:
    table[slot, BLOCK_COUNT] += 1
    table[slot, BLOCK_SUM] += scaled
    table[slot, BLOCK_SQUARES] += scaled * scaled


@kernel
def end_block(table: Floats, slot: int, value: float, now: int, clip: float, always_centre: bool) -> None:
    """Fold the block into the moments and refresh the scaling. `value` is the latest raw value."""
    row = table[slot]
    count = row[BLOCK_COUNT]
    row[ROWS] += now + 1 - row[BLOCK_START]
    if count and (row[COUNT] < _WARM_UP or row[VARIANCE] == 0) and count == 1 and (value or always_centre):
        _warm_up(row, value)
    elif count:
        mean, squares = row[BLOCK_SUM] / count, row[BLOCK_SQUARES] / count
        if count >= _WARM_UP and squares > 0.7 * clip * clip:
            # Nearly everything was clipped: the feature has a new level or unit, so start again.
            _restart(row)
        else:
            variance = max(squares - mean * mean, 0.0) / row[FACTOR] / row[FACTOR]
            merge(row, count, row[CENTRE] + mean / row[FACTOR], variance)
    if row[COUNT] > _HORIZON:
        row[ROWS] *= _HORIZON / row[COUNT]
        row[COUNT] = _HORIZON
    row[BLOCK_COUNT] = row[BLOCK_SUM] = row[BLOCK_SQUARES] = 0.0
    row[BLOCK_START] = now + 1
    row[LEFT] = (
        1 if row[COUNT] < (_WARM_UP if row[VARIANCE] else 64) else min(1 + row[COUNT] // 4, _LONGEST_BLOCK)
    )
    if row[COUNT]:
        set_scaling(row, always_centre)


@hot_loop
def set_scaling(row: Floats, always_centre: bool) -> None:
    """Standardise a feature that most rows have; bring any other's non-zero values to about 1.

    The one fades into the other, so that a feature whose share of rows moves causes no jump.
    """
    present = 1.0 if always_centre else _presence(row)
    density = _density(present)
    mean_square = row[MEAN] * row[MEAN]
    typical = math.sqrt(row[VARIANCE] + mean_square)
    spread = math.sqrt(present * (row[VARIANCE] + (1 - present) * mean_square))
    scale = typical if spread <= 1e-14 * typical else (1 - density) * typical + density * spread
    row[CENTRE] = (1.0 if always_centre else centring(row)) * present * row[MEAN]
    row[FACTOR] = 1 / max(scale, _SMALLEST_SCALE)


@hot_loop
def centring(row: Floats) -> float:
    """How much of its mean a feature loses: none if under 15 % of rows have it, and all from 27.5 %.

    Many uncentred features all move with the intercept, which slows learning. The added rows keep a rare
    feature from passing for a common one just after it first appears.
    """
    return float(min(max(_density(_presence(row)), 8 * row[COUNT] / (row[ROWS] + 30) - 1.2), 1.0))


@hot_loop
def _presence(row: Floats) -> float:
    return float(min(row[COUNT] / max(row[ROWS], 1.0), 1.0))


@hot_loop
def _density(present: float) -> float:
    return min(max(4 * present - 2, 0.0), 1.0)


@hot_loop
def _warm_up(row: Floats, value: float) -> None:
    # Too few values to clip by. If one is out of all proportion, it or the others are wrong.
    typical = math.sqrt(row[VARIANCE] + row[MEAN] * row[MEAN])
    if row[COUNT] and typical and value and not 1 / _WARM_UP_RANGE < abs(value) / typical < _WARM_UP_RANGE:
        _restart(row)
        row[ROWS] = 1 + (row[CENTRE] == 0)
    merge(row, 1.0, value, 0.0)


@hot_loop
def _restart(row: Floats) -> None:
    row[COUNT] = row[ROWS] = row[MEAN] = row[VARIANCE] = 0.0


@hot_loop
def merge(row: Floats, count: float, mean: float, variance: float) -> None:
    row[COUNT] += count
    share, gap = count / row[COUNT], mean - row[MEAN]
    row[MEAN] += share * gap
    merged = (1 - share) * (row[VARIANCE] + share * gap * gap) + share * variance
    row[VARIANCE] = min(merged, _LARGEST_VARIANCE)
