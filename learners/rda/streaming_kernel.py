"""One pass of streaming reweighted RDA over some rows, in every lane."""

import math
from typing import NamedTuple

import numpy as np

from learners.core.arrays import Counts, Floats, Slots
from learners.core.jit import CACHED_FLOATS, hot_loop, kernel
from learners.core.learner import Samples
from learners.core.losses import loss_and_residual
from learners.core.records import Records
from learners.rda import streaming_update as update
from learners.rda.lanes import PRIOR_SQUARES, RACE_LANES, Clock, Lanes
from learners.rda.race import choose_leader, note_loss
from learners.rda.streaming_update import Work

_DECIDE_EVERY = 8
_WEIGHT_MEMORY = 1000
_LARGEST_LOSS = 10.0
_GAIN_STEP, _GAIN_RANGE = 0.15, 10.0
_INTERCEPT_STEP = 0.6
_EXIT_SHARE, _WIDEST_GAP = 0.45, 1.0


_WORK = Work.dtype


class _Scratch(NamedTuple):
    sums: Floats
    """The row's weighted sums, outputs by lanes."""
    pulls: Floats
    """Its weighted residuals, likewise."""
    scores: Floats
    residual: Floats


def learn_rows(lanes: Lanes, rows: Samples, loss: int) -> Floats:
    """Learn each row, and return the scores that the leading lane served."""
    # Telling a named tuple's type takes numba longer than learning a row does.
    return _learn_rows(*lanes, *rows, loss)


@kernel
def _learn_rows(
    table: Floats,
    marks: Records,
    each: Records,
    intercepts: Floats,
    clock: Records,
    indptr: Counts,
    slots: Slots,
    values: Floats,
    targets: Floats,
    weights: Floats,
    loss: int,
) -> Floats:
    lanes, rows = (
        Lanes(table, marks, each, intercepts, clock),
        Samples(indptr, slots, values, targets, weights),
    )
    n_outputs, n_lanes = lanes.intercepts.shape
    works, width = np.zeros(1, _WORK), n_outputs * n_lanes
    scratch = _Scratch(np.empty(width), np.empty(width), np.empty(n_outputs), np.empty(n_outputs))
    work = works[0]
    for number, lane in enumerate(lanes.each):
        work.decay[number] = 1 - 1 / lane.memory
        # The outputs share one sum of squares, which would otherwise slow each of them.
        work.step[number] = lane.step * math.sqrt(max(n_outputs / 2, 1))
        work.per_step[number] = 1 / work.step[number]
        work.epsilon[number] = lane.epsilon
    served = np.empty((len(rows.targets), n_outputs))
    _learn_each(lanes, lanes.table.reshape(-1), rows, loss, works, scratch, served)
    return served


@hot_loop
def _learn_each(
    lanes: Lanes, cells: Floats, rows: Samples, loss: int, works: Records, scratch: _Scratch, served: Floats
) -> None:
    marks, clock, work, pulls = lanes.marks, lanes.clock[0], works[0], scratch.pulls
    n_outputs, n_lanes = lanes.intercepts.shape
    for row in range(len(served)):
        first, last = rows.indptr[row], rows.indptr[row + 1]
        slots, values = rows.slots[first:last], rows.values[first:last]
        ahead = rows.slots[last : 2 * last - first if len(cells) > CACHED_FLOATS else last]
        if last > first:
            clock.features = max(clock.features, slots[-1] + 1)
        if int(clock.rows) % _DECIDE_EVERY == 0:
            _set_bars(lanes.each, clock, n_outputs)
        clock.rows += 1
        # Only relative weights count, so weights that sum to 1 teach as much as weights of 1.
        clock.mean_weight += (rows.weights[row] - clock.mean_weight) / min(clock.rows, _WEIGHT_MEMORY)
        weight = rows.weights[row] / clock.mean_weight if clock.mean_weight else 1.0

        update.sum_row(cells, slots, values, scratch.sums, n_lanes)
        for lane in range(n_lanes):
            _score(lanes, lane, loss, rows.targets[row], weight, work, scratch)
            for k in range(n_outputs if lane == clock.leader else 0):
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

        for i in range(len(slots) if len(marks) else 0):
            marks[slots[i]].last_seen = clock.rows
        if n_lanes > 1:
            for lane in range(n_lanes):
                lanes.each[lane].n_active += work.growth[lane]
                work.growth[lane] = 0.0
            if int(clock.rows) % _DECIDE_EVERY == 0:
                choose_leader(lanes.each, clock)


@hot_loop
def _score(
    lanes: Lanes, lane: int, loss: int, target: float, weight: float, work: Work, scratch: _Scratch
) -> None:
    """Score the row in one lane, note its loss and gradient, and step the lane's intercepts and gain.

    Those take plain AdaGrad steps. The gain multiplies all weights, which keeps probabilities calibrated.
    """
    _, pulls, scores, residual = scratch
    own, sums, n_lanes = lanes.each[lane], scratch.sums[lane:], len(lanes.each)
    for k in range(len(scores)):
        scores[k] = lanes.intercepts[k, lane] + own.gain * sums[k * n_lanes]
    note_loss(
        own, lanes.clock[0], weight * min(loss_and_residual(loss, scores, target, residual), _LARGEST_LOSS)
    )

    squares = slope = 0.0
    for k in range(len(scores)):
        pulls[k * n_lanes + lane] = pull = weight * residual[k]
        squares += pull * pull
        slope += pull * sums[k * n_lanes]
    work.squares[lane], work.pull[lane] = squares, pulls[lane]
    work.entry_bar[lane], work.exit_bar[lane] = own.entry_bar, own.exit_bar
    work.relief[lane] = own.relief

    kept = work.decay[lane] * work.decay[lane]
    own.gain_squares = kept * own.gain_squares + slope * slope
    gain = own.gain - _GAIN_STEP * slope / math.sqrt(own.gain_squares + 1)
    own.gain = min(max(gain, 1 / _GAIN_RANGE), _GAIN_RANGE)
    own.intercept_squares = kept * own.intercept_squares + squares
    step = _INTERCEPT_STEP / math.sqrt(own.intercept_squares + PRIOR_SQUARES)
    for k in range(len(scores)):
        lanes.intercepts[k, lane] -= step * pulls[k * n_lanes + lane]


@hot_loop
def _set_bars(lanes: Records, clock: Clock, n_outputs: int) -> None:
    """The evidence, in standard deviations, that a feature needs to enter, and to stay.

    The largest of d pure-noise features reaches about sqrt(2 log d), less when many outputs average out.
    Evidence z over t rows is worth z^2 / 2t of loss a row, which gives the second term.
    """
    noise = math.sqrt(2 * math.log(clock.features + 2))
    noise = 1 + (noise - 1) / math.sqrt(max(n_outputs - 1, 1))
    for number in range(len(lanes)):
        lane = lanes[number]
        worth = 2 * lane.min_gain * min(clock.rows, lane.memory)
        bar = lane.entry_bar = math.sqrt((lane.threshold * noise) ** 2 + worth)
        lane.exit_bar = max(_EXIT_SHARE * bar, bar - _WIDEST_GAP)
        # While the second term grows, the penalty on a feature grows faster than its noise level does.
        rising = worth / (bar * bar) if worth and clock.rows < lane.memory else 0.0
        lane.relief = lane.exit_bar * (1 + rising)
