"""One feature's running moments, and the centre and factor that scale it.

A feature is one row of a table. Its values are summed in blocks, in the scaled units that the learner gets
anyway, and each finished block is folded into the moments. So the work per value is a few additions, and
the sums are of clipped values, which an outlier cannot ruin. Moments are those of the non-zero values;
zeros enter through the share of rows in which the feature is present.
"""

import math

from learners.core.jit import hot_loop, inline, kernel
from learners.core.records import Record


class Moments(Record):
    centre: float
    factor: float
    left: float
    """Values until the block ends."""
    block_count: float
    block_sum: float
    block_squares: float
    last_seen: float
    block_start: float
    count: float
    """Of non-zero values."""
    rows: float
    """Of rows in which the feature was known, zero or not."""
    mean: float
    variance: float


_WARM_UP = 8
_WARM_UP_RANGE = 1e3
_LONGEST_BLOCK = 512
_HORIZON = 50_000
_SMALLEST_SCALE = 1e-90
_LARGEST_VARIANCE = 1e101


@hot_loop
def expected_value(row: Moments) -> float:
    """The running mean, zeros included."""
    return float(row.mean * row.count / max(row.rows, 1.0))


@hot_loop
def add_to_block(row: Moments, scaled: float) -> None:
    row.block_count += 1
    row.block_sum += scaled
    row.block_squares += scaled * scaled


@kernel
def end_block(row: Moments, value: float, now: int, clip: float, always_centre: bool) -> None:
    """Fold the block into the moments and refresh the scaling. `value` is the latest raw value."""
    count = row.block_count
    row.rows += now + 1 - row.block_start
    if count and (row.count < _WARM_UP or row.variance == 0) and count == 1 and (value or always_centre):
        _warm_up(row, value)
    elif count:
        mean, squares = row.block_sum / count, row.block_squares / count
        if count >= _WARM_UP and squares > 0.7 * clip * clip:
            # Nearly everything was clipped: the feature has a new level or unit, so start again.
            _restart(row)
        else:
            variance = max(squares - mean * mean, 0.0) / row.factor / row.factor
            merge(row, count, row.centre + mean / row.factor, variance)
    if row.count > _HORIZON:
        row.rows *= _HORIZON / row.count
        row.count = _HORIZON
    row.block_count = row.block_sum = row.block_squares = 0.0
    row.block_start = now + 1
    row.left = (
        1 if row.count < (_WARM_UP if row.variance else 64) else min(1 + row.count // 4, _LONGEST_BLOCK)
    )
    if row.count:
        set_scaling(row, always_centre)


@inline
def set_scaling(row: Moments, always_centre: bool) -> None:
    """Standardise a feature that most rows have; bring any other's non-zero values to about 1.

    The one fades into the other, so that a feature whose share of rows moves causes no jump.
    """
    present = 1.0 if always_centre else _presence(row)
    density = _density(present)
    mean_square = row.mean * row.mean
    typical = math.sqrt(row.variance + mean_square)
    spread = math.sqrt(present * (row.variance + (1 - present) * mean_square))
    scale = typical if spread <= 1e-14 * typical else (1 - density) * typical + density * spread
    row.centre = (1.0 if always_centre else centring(row)) * present * row.mean
    row.factor = 1 / max(scale, _SMALLEST_SCALE)


@hot_loop
def centring(row: Moments) -> float:
    """How much of its mean a feature loses: none if under 15 % of rows have it, and all from 27.5 %.

    Many uncentred features all move with the intercept, which slows learning. The added rows keep a rare
    feature from passing for a common one just after it first appears.
    """
    return float(min(max(_density(_presence(row)), 8 * row.count / (row.rows + 30) - 1.2), 1.0))


@hot_loop
def _presence(row: Moments) -> float:
    return float(min(row.count / max(row.rows, 1.0), 1.0))


@hot_loop
def _density(present: float) -> float:
    return min(max(4 * present - 2, 0.0), 1.0)


@hot_loop
def _warm_up(row: Moments, value: float) -> None:
    # Too few values to clip by. If one is out of all proportion, it or the others are wrong.
    typical = math.sqrt(row.variance + row.mean * row.mean)
    if row.count and typical and value and not 1 / _WARM_UP_RANGE < abs(value) / typical < _WARM_UP_RANGE:
        _restart(row)
        row.rows = 1 + (row.centre == 0)
    merge(row, 1.0, value, 0.0)


@hot_loop
def _restart(row: Moments) -> None:
    row.count = row.rows = row.mean = row.variance = 0.0


@hot_loop
def merge(row: Moments, count: float, mean: float, variance: float) -> None:
    row.count += count
    share, gap = count / row.count, mean - row.mean
    row.mean += share * gap
    merged = (1 - share) * (row.variance + share * gap * gap) + share * variance
    row.variance = min(merged, _LARGEST_VARIANCE)
