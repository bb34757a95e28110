"""One pass of streaming reweighted RDA over some rows, in every lane."""

import math
from typing import NamedTuple

import numpy as np

from learners.core.arrays import Floats
from learners.core.jit import CACHED_FLOATS, hot_loop, kernel
from learners.core.learner import Samples
from learners.core.losses import loss_and_residual
from learners.rda import streaming_update as update
from learners.rda.lanes import (
    ENTRY_BAR,
    EPSILON,
    EXIT_BAR,
    FEATURES,
    GAIN,
    GAIN_SQUARES,
    INTERCEPT_SQUARES,
    INTERCEPTS,
    LAST_SEEN,
    LEADER,
    MEAN_WEIGHT,
    MEMORY,
    MIN_GAIN,
    N_ACTIVE,
    PRIOR_SQUARES,
    RACE_LANES,
    RELIEF,
    ROWS,
    STEP,
    THRESHOLD,
    Lanes,
)
from learners.rda.race import choose_leader, note_loss

_DECIDE_EVERY = 8
_WEIGHT_MEMORY = 1000
_LARGEST_LOSS = 10.0
_GAIN_STEP, _GAIN_RANGE = 0.15, 10.0
_INTERCEPT_STEP = 0.6
_EXIT_SHARE, _WIDEST_GAP = 0.45, 1.0


class _Scratch(NamedTuple):
    work: Floats
    pulls: Floats
    """The weighted residuals, outputs by lanes."""
    scores: Floats
    residual: Floats


@kernel
def learn_rows(lanes: Lanes, rows: Samples, loss: int) -> Floats:
    """Learn each row, and return the scores that the leading lane served."""
    ledger = lanes.ledger
    n_outputs, n_lanes = len(ledger) - INTERCEPTS, ledger.shape[1]
    work = np.zeros(update.SUMS + n_outputs * n_lanes)
    scratch = _Scratch(work, np.empty(n_outputs * n_lanes), np.empty(n_outputs), np.empty(n_outputs))
    for lane in range(n_lanes):
        work[update.DECAY + lane] = 1 - 1 / ledger[MEMORY, lane]
        # The outputs share one sum of squares, which would otherwise slow each of them.
        work[update.STEP + lane] = ledger[STEP, lane] * math.sqrt(max(n_outputs / 2, 1))
        work[update.PER_STEP + lane] = 1 / work[update.STEP + lane]
        work[update.EPSILON + lane] = ledger[EPSILON, lane]
    served = np.empty((len(rows.targets), n_outputs))
    _learn_each(lanes, lanes.table.reshape(-1), rows, loss, scratch, served)
    return served


@hot_loop
def _learn_each(
    lanes: Lanes, cells: Floats, rows: Samples, loss: int, scratch: _Scratch, served: Floats
) -> None:
    _, marks, ledger, clock = lanes
    work, pulls, _, _ = scratch
    n_outputs, n_lanes = served.shape[1], ledger.shape[1]
    for row in range(len(served)):
        first, last = rows.indptr[row], rows.indptr[row + 1]
        slots, values = rows.slots[first:last], rows.values[first:last]
        ahead = rows.slots[last : 2 * last - first if len(cells) > CACHED_FLOATS else last]
        if last > first:
            clock[FEATURES] = max(clock[FEATURES], slots[-1] + 1)
        if int(clock[ROWS]) % _DECIDE_EVERY == 0:
            _set_bars(ledger, clock, n_outputs)
        clock[ROWS] += 1
        # Only relative weights count, so weights that sum to 1 teach as much as weights of 1.
        clock[MEAN_WEIGHT] += (rows.weights[row] - clock[MEAN_WEIGHT]) / min(clock[ROWS], _WEIGHT_MEMORY)
        weight = rows.weights[row] / clock[MEAN_WEIGHT] if clock[MEAN_WEIGHT] else 1.0

        update.sum_row(cells, slots, values, work, n_outputs, n_lanes)
        for lane in range(n_lanes):
            _score(lanes, lane, loss, rows.targets[row], weight, scratch)
            for k in range(n_outputs if lane == clock[LEADER] else 0):
                served[row, k] = scratch.scores[k]
        if n_lanes == 1 and n_outputs == 1:
            update.update_alone(cells, slots, values, ahead, work)
        elif n_outputs == 1:
            update.update_lanes(cells, marks, slots, values, ahead, work)
        elif n_lanes == 1:
            # Spelled out, each lane count is a constant that its own copy of the loops is compiled for.
            update.update_outputs(cells, marks, slots, values, ahead, work, pulls, 1)
        else:
            update.update_outputs(cells, marks, slots, values, ahead, work, pulls, RACE_LANES)

        for i in range(len(slots) if marks.shape[1] else 0):
            marks[slots[i], LAST_SEEN] = clock[ROWS]
        if n_lanes > 1:
            for lane in range(n_lanes):
                ledger[N_ACTIVE, lane] += work[update.GROWTH + lane]
                work[update.GROWTH + lane] = 0.0
            if int(clock[ROWS]) % _DECIDE_EVERY == 0:
                choose_leader(lanes)


@hot_loop
def _score(lanes: Lanes, lane: int, loss: int, target: float, weight: float, scratch: _Scratch) -> None:
    """Score the row in one lane, note its loss and gradient, and step the lane's intercepts and gain.

    Those take plain AdaGrad steps. The gain multiplies all weights, which keeps probabilities calibrated.
    """
    (work, pulls, scores, residual), ledger, n_lanes = scratch, lanes.ledger, lanes.ledger.shape[1]
    sums = work[update.SUMS + lane :]
    for k in range(len(scores)):
        scores[k] = ledger[INTERCEPTS + k, lane] + ledger[GAIN, lane] * sums[k * n_lanes]
    note_loss(lanes, lane, weight * min(loss_and_residual(loss, scores, target, residual), _LARGEST_LOSS))

    squares = slope = 0.0
    for k in range(len(scores)):
        pulls[k * n_lanes + lane] = pull = weight * residual[k]
        squares += pull * pull
        slope += pull * sums[k * n_lanes]
    work[update.SQUARES + lane], work[update.PULL + lane] = squares, pulls[lane]
    work[update.ENTRY_BAR + lane], work[update.EXIT_BAR + lane] = (
        ledger[ENTRY_BAR, lane],
        ledger[EXIT_BAR, lane],
    )
    work[update.RELIEF + lane] = ledger[RELIEF, lane]

    kept = work[update.DECAY + lane] * work[update.DECAY + lane]
    ledger[GAIN_SQUARES, lane] = kept * ledger[GAIN_SQUARES, lane] + slope * slope
    gain = ledger[GAIN, lane] - _GAIN_STEP * slope / math.sqrt(ledger[GAIN_SQUARES, lane] + 1)
    ledger[GAIN, lane] = min(max(gain, 1 / _GAIN_RANGE), _GAIN_RANGE)
    ledger[INTERCEPT_SQUARES, lane] = kept * ledger[INTERCEPT_SQUARES, lane] + squares
    step = _INTERCEPT_STEP / math.sqrt(ledger[INTERCEPT_SQUARES, lane] + PRIOR_SQUARES)
    for k in range(len(scores)):
        ledger[INTERCEPTS + k, lane] -= step * pulls[k * n_lanes + lane]


@hot_loop
def _set_bars(ledger: Floats, clock: Floats, n_outputs: int) -> None:
    """The evidence, in standard deviations, that a feature needs to enter, and to stay.

    The largest of d pure-noise features reaches about sqrt(2 log d), less when many outputs average out.
    Evidence z over t rows is worth z^2 / 2t of loss a row, which gives the second term.
    """
    noise = math.sqrt(2 * math.log(clock[FEATURES] + 2))
    noise = 1 + (noise - 1) / math.sqrt(max(n_outputs - 1, 1))
    for lane in range(ledger.shape[1]):
        worth = 2 * ledger[MIN_GAIN, lane] * min(clock[ROWS], ledger[MEMORY, lane])
        bar = ledger[ENTRY_BAR, lane] = math.sqrt((ledger[THRESHOLD, lane] * noise) ** 2 + worth)
        ledger[EXIT_BAR, lane] = max(_EXIT_SHARE * bar, bar - _WIDEST_GAP)
        # While the second term grows, the penalty on a feature grows faster than its noise level does.
        rising = worth / (bar * bar) if worth and clock[ROWS] < ledger[MEMORY, lane] else 0.0
        ledger[RELIEF, lane] = ledger[EXIT_BAR, lane] * (1 + rising)
