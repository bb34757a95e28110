"""What a row does in each lane before the features are updated: its score, loss and gradient.

With a rare class, the model's level lies far from zero and every rare row jolts it. Whatever is nearly
constant, such as a date or a common category, would take up part of that level, stay active for ever, and
make all chances swing. So the level is left to the intercepts: they start from the class's rarity, and
features are given the gradient less its recent mean.
"""

import math
from typing import NamedTuple

from learners.core.arrays import Floats
from learners.core.jit import hot_loop
from learners.core.losses import LOGISTIC, SQUARED, loss_and_residual
from learners.core.rarity import common_pace, pace_of, rareness
from learners.rda.lanes import PRIOR_SQUARES, Lanes, Work
from learners.rda.precision import Cells, bounded_pull, bounded_squares
from learners.rda.race import note_loss

_WEIGHT_MEMORY = 1000
_LARGEST_LOSS = 10.0
_GAIN_STEP, _GAIN_RANGE = 0.15, 10.0
_INTERCEPT_STEP = 0.6
_DEBT_TIME, _YOUNG_TIME, _SETTLED_TIME = 25, 300, 1000
# What a rare class takes off these rates. Its labels come late, so chasing the level only does harm.
_SLOWER_DECAY, _SLOWER_GAIN, _SLOWER_INTERCEPT = 0.85, 0.6, 0.7


class Sample(NamedTuple):
    target: float
    weight: float
    pace: float
    common: float
    common_pace: float
    rareness: float
    level_change: float
    """What it adds to the rare classes' log-odds, beside its gradient."""


class Scratch(NamedTuple):
    sums: Floats
    """The row's weighted sums, outputs by lanes."""
    pulls: Cells
    """Its weighted residuals, likewise."""
    scores: Floats
    residual: Floats


@hot_loop
def take(lanes: Lanes, loss: int, target: float, weight: float, times: float) -> Sample:
    """Advance the clock by a row."""
    clock, rarity = lanes.clock[0], lanes.rarity[0]
    # These are from before the row, or the race's loss would have seen its label.
    common, thinning, level_change = rarity.common, common_pace(rarity), 0.0
    if loss != SQUARED:
        pace_of(rarity, target)
        if clock.time < _YOUNG_TIME:
            level_change = math.log(common_pace(rarity) / thinning)
    pace = thinning if target == common else 1.0
    clock.rows += 1
    clock.time += times * pace
    # Only relative weights count, so weights that sum to 1 teach as much as weights of 1.
    clock.mean_weight += (weight - clock.mean_weight) / min(clock.rows, _WEIGHT_MEMORY / thinning)
    weight = weight / clock.mean_weight if clock.mean_weight else 1.0
    return Sample(target, weight, pace, common, thinning, rareness(thinning), level_change)


@hot_loop
def score(lanes: Lanes, lane: int, loss: int, sample: Sample, work: Work, scratch: Scratch) -> None:
    """Score the row in one lane, note its loss and gradient, and step the lane's intercepts and gain.

    Those take plain AdaGrad steps. The gain multiplies all weights, which keeps probabilities calibrated.
    """
    _, pulls, scores, residual = scratch
    own, clock, sums, n_lanes = lanes.each[lane], lanes.clock[0], scratch.sums[lane:], len(work.step)
    for k in range(len(scores)):
        scores[k] = lanes.intercepts[k, lane] + own.gain * sums[k * n_lanes]
    lost, weight, rare = (
        loss_and_residual(loss, scores, sample.target, residual),
        sample.weight,
        sample.rareness,
    )
    if rare and n_lanes > 1:
        lost += _to_thinned_loss(sample, residual)
    note_loss(own, clock, weight * min(lost, _LARGEST_LOSS), sample.pace)

    squares = slope = 0.0
    for k in range(len(scores)):
        pull = weight * residual[k]
        squares += pull * pull
        if rare or clock.time < _YOUNG_TIME:
            pull -= _repayment(lanes.debts, k, lane, pull, sample)
        pulls[k * n_lanes + lane] = bounded_pull(pulls, work.times * pull)
        slope += pull * sums[k * n_lanes]
    if rare and loss == LOGISTIC:
        # The mean of the squared residual and of its expectation is half the residual's l1 norm.
        expected = abs(residual[0]) / 2 if len(scores) == 1 else -residual[int(sample.target)]
        squares += (1 - sample.common_pace) * (weight * weight * expected - squares)
    squares *= work.times
    work.squares[lane] = bounded_squares(pulls, squares)
    work.fade[lane] = fade = sample.pace * (1 - _SLOWER_DECAY * rare) * work.per_memory[lane]
    work.entry_bar[lane], work.exit_bar[lane] = own.entry_bar, own.exit_bar
    work.relief[lane] = own.relief

    kept = (1 - fade) * (1 - fade)
    own.gain_squares = kept * own.gain_squares + work.times * slope * slope
    slope *= work.times
    gain = own.gain - _GAIN_STEP * (1 - _SLOWER_GAIN * rare) * slope / math.sqrt(own.gain_squares + 1)
    own.gain = min(max(gain, 1 / _GAIN_RANGE), _GAIN_RANGE)
    own.intercept_squares = kept * own.intercept_squares + squares
    step = _INTERCEPT_STEP * (1 - _SLOWER_INTERCEPT * rare * min(clock.time / _SETTLED_TIME, 1.0))
    step = work.times * step / math.sqrt(own.intercept_squares + PRIOR_SQUARES)
    for k in range(len(scores)):
        lanes.intercepts[k, lane] -= step * (weight * residual[k])
    if sample.level_change and len(scores) > 1:
        lanes.intercepts[int(sample.common), lane] -= sample.level_change
    elif sample.level_change:
        lanes.intercepts[0, lane] += (1 - 2 * sample.common) * sample.level_change


@hot_loop
def _repayment(debts: Floats, k: int, lane: int, pull: float, sample: Sample) -> float:
    """Whatever pulled on the features is taken back evenly from the common rows that follow."""
    due = (
        sample.rareness * debts[k, lane] * sample.pace / _DEBT_TIME if sample.target == sample.common else 0.0
    )
    debts[k, lane] += pull - due
    return due


@hot_loop
def _to_thinned_loss(sample: Sample, residual: Floats) -> float:
    """What turns the log loss into that of the same model on the thinned stream.

    The plain loss of a rare class is mostly its rarity, which no feature can save: beside that, an empty
    model looks nearly as good as the best.
    """
    is_rare = sample.target != sample.common
    chance = is_rare - residual[int(sample.common)] if len(residual) > 1 else abs(is_rare - abs(residual[0]))
    return math.log((chance + sample.common_pace * (1 - chance)) / sample.pace)
