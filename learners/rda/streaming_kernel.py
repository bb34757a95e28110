"""One pass of streaming reweighted RDA, for several settings ("lanes") at once.

Lanes are the last axis of every array, so the processor updates them together with vector instructions.
"""

import math
from typing import NamedTuple

import numpy as np

from learners.arrays import Counts, Floats, Slots
from learners.jit import inline, kernel
from learners.learner import Samples
from learners.losses import loss_and_residual

# Rows of `Lanes.ledger`: first the settings, then what each lane has learned, then one intercept per output.
STEP, THRESHOLD, MIN_GAIN, EPSILON, MEMORY, PRICE = range(6)
BAR, GAIN, GAIN_SQUARES, INTERCEPT_SQUARES, RECENT_LOSS, N_ACTIVE, INTERCEPTS = range(6, 13)
# Entries of `Lanes.clock`.
ROWS, FEATURES, MEAN_WEIGHT, LEADER = range(4)
# Columns of `Lanes.marks`: a bit for each lane that may not use the feature, and the row that last held it.
BARRED, LAST_SEEN = range(2)

PRIOR_SQUARES = 0.3
"""Where a sum of squared gradients starts, so that one or two samples are not overwhelming evidence."""
NEVER_LEADS = -1.0
"""As a lane's PRICE."""

_DECIDE_EVERY = 8
_RACE_MEMORY = 1000
_HYSTERESIS = 0.005
_FREE_FEATURES, _FREE_SHARE = 8, 0.02
_FULL_PRICE_AT = 1500
_LARGEST_LOSS = 10.0
_GAIN_STEP, _GAIN_RANGE = 0.15, 10.0
_INTERCEPT_STEP = 0.6
# Rows of the kernel's scratch space, which are followed by the sums and residuals of each output.
_DECAY, _STEP, _PER_STEP, _SQUARES, _NORM, _OLD_NORM, _CARRY, _SUMS = range(8)


class Lanes(NamedTuple):
    table: Floats
    """Features by (the root of the summed squared gradients, K weights, K dual sums) by lanes."""
    marks: Counts
    ledger: Floats
    clock: Floats


@kernel
def learn_rows(lanes: Lanes, rows: Samples, loss: int) -> Floats:
    """Learn each row in every lane, and return the scores that the leader served."""
    n_outputs, n_lanes = len(lanes.ledger) - INTERCEPTS, lanes.ledger.shape[1]
    served = np.empty((len(rows.targets), n_outputs))
    work, scores, residual = (
        np.zeros((_SUMS + 2 * n_outputs, n_lanes)),
        np.empty(n_outputs),
        np.empty(n_outputs),
    )
    table, marks, ledger, clock = lanes
    forgets = False
    for lane in range(n_lanes):
        work[_DECAY, lane] = 1 - 1 / ledger[MEMORY, lane]
        # The outputs share one sum of squares, which would otherwise slow each of them.
        work[_STEP, lane] = ledger[STEP, lane] * math.sqrt(max(n_outputs / 2, 1))
        work[_PER_STEP, lane] = 1 / work[_STEP, lane]
        forgets |= work[_DECAY, lane] < 1
    for row in range(len(served)):
        first, last = rows.indptr[row], rows.indptr[row + 1]
        slots, values = rows.slots[first:last], rows.values[first:last]
        if last > first:
            clock[FEATURES] = max(clock[FEATURES], slots[-1] + 1)
        if int(clock[ROWS]) % _DECIDE_EVERY == 0:
            _set_bars(ledger, clock, n_outputs)
        clock[ROWS] += 1
        clock[MEAN_WEIGHT] += (rows.weights[row] - clock[MEAN_WEIGHT]) / min(clock[ROWS], _RACE_MEMORY)
        weight = rows.weights[row] / clock[MEAN_WEIGHT] if clock[MEAN_WEIGHT] else 1.0

        _sum_row(table, slots, values, work, n_outputs)
        for lane in range(n_lanes):
            for k in range(n_outputs):
                scores[k] = ledger[INTERCEPTS + k, lane] + ledger[GAIN, lane] * work[_SUMS + k, lane]
                if lane == clock[LEADER]:
                    served[row, k] = scores[k]
            lost = min(loss_and_residual(loss, scores, rows.targets[row], residual), _LARGEST_LOSS)
            rate = max(2 / (clock[ROWS] + 1), 1 / _RACE_MEMORY)
            ledger[RECENT_LOSS, lane] += rate * (weight * lost - ledger[RECENT_LOSS, lane])
            _update_gain_and_intercepts(ledger, work, residual, weight, lane)

        if n_outputs > 1:
            _update_outputs(lanes, slots, values, work, n_outputs)
        elif n_lanes > 1:
            _update_lanes(lanes, slots, values, work)
        else:
            _update_alone(lanes, slots, values, work)
        for i in range(len(slots) if forgets else 0):
            marks[slots[i], LAST_SEEN] = clock[ROWS]
        if n_lanes > 1 and int(clock[ROWS]) % _DECIDE_EVERY == 0:
            _choose_leader(ledger, clock)
    return served


@inline
def _sum_row(table: Floats, slots: Slots, values: Floats, work: Floats, n_outputs: int) -> None:
    n_lanes = work.shape[1]
    if n_outputs == n_lanes == 1:
        total = 0.0
        for i in range(len(slots)):
            total += table[np.uint32(slots[i]), 1, 0] * values[i]
        work[_SUMS, 0] = total
        return
    width = n_outputs * n_lanes
    sums = work.reshape(-1)[_SUMS * n_lanes :]
    weights = table.reshape(-1)[n_lanes:]
    for j in range(width):
        sums[j] = 0.0
    for i in range(len(slots)):
        start, value = np.uint64(slots[i] * (2 * width + n_lanes)), values[i]
        for j in range(width):
            sums[j] += weights[start + np.uint64(j)] * value


@inline
def _update_gain_and_intercepts(
    ledger: Floats, work: Floats, residual: Floats, weight: float, lane: int
) -> None:
    """Plain AdaGrad steps. The gain multiplies all weights, which keeps probabilities calibrated."""
    n_outputs, kept = len(residual), work[_DECAY, lane] ** 2
    squares = slope = 0.0
    for k in range(n_outputs):
        pull = work[_SUMS + n_outputs + k, lane] = weight * residual[k]
        squares += pull * pull
        slope += pull * work[_SUMS + k, lane]
    work[_SQUARES, lane] = squares
    ledger[GAIN_SQUARES, lane] = kept * ledger[GAIN_SQUARES, lane] + slope * slope
    gain = ledger[GAIN, lane] - _GAIN_STEP * slope / math.sqrt(ledger[GAIN_SQUARES, lane] + 1)
    ledger[GAIN, lane] = min(max(gain, 1 / _GAIN_RANGE), _GAIN_RANGE)
    ledger[INTERCEPT_SQUARES, lane] = kept * ledger[INTERCEPT_SQUARES, lane] + squares
    step = _INTERCEPT_STEP / math.sqrt(ledger[INTERCEPT_SQUARES, lane] + PRIOR_SQUARES)
    for k in range(n_outputs):
        ledger[INTERCEPTS + k, lane] -= step * work[_SUMS + n_outputs + k, lane]


@inline
def _next_root(root: float, decay: float, squares: float) -> float:
    return math.sqrt(decay * decay * (root * root - PRIOR_SQUARES) + PRIOR_SQUARES + squares)


@inline
def _weight_per_dual(
    norm: float, root: float, old_squares: float, bar: float, epsilon: float, step: float
) -> float:
    """The new weights over the dual sums. The reweighting lowers the bar for a feature that has weight."""
    evidence, needed = norm * (old_squares + epsilon), bar * epsilon * root
    return step * (evidence - needed / 2) / (evidence * root) if evidence > needed else 0.0


@inline
def _update_alone(lanes: Lanes, slots: Slots, values: Floats, work: Floats) -> None:
    table, _, ledger, _ = lanes
    decay, step, per_step, pull = work[_DECAY, 0], work[_STEP, 0], work[_PER_STEP, 0], work[_SUMS + 1, 0]
    bar, epsilon, squares = ledger[BAR, 0], ledger[EPSILON, 0], work[_SQUARES, 0]
    flat = table.reshape(-1, 3)
    for i in range(len(slots)):
        slot, value = np.uint32(slots[i]), values[i]
        old_root, old = flat[slot, 0], flat[slot, 1]
        root = _next_root(old_root, decay, squares * value * value)
        dual = decay * flat[slot, 2] + (root - decay * old_root) * per_step * old - pull * value
        flat[slot, 0], flat[slot, 2] = root, dual
        flat[slot, 1] = dual * _weight_per_dual(abs(dual), root, old * old, bar, epsilon, step)


@inline
def _update_lanes(lanes: Lanes, slots: Slots, values: Floats, work: Floats) -> None:
    table, marks, ledger, _ = lanes
    for i in range(len(slots)):
        slot, value = np.uint32(slots[i]), values[i]
        barred = marks[slot, BARRED]
        for lane in range(work.shape[1]):
            decay, old_root, old = work[_DECAY, lane], table[slot, 0, lane], table[slot, 1, lane]
            root = _next_root(old_root, decay, work[_SQUARES, lane] * value * value)
            dual = decay * table[slot, 2, lane] + (root - decay * old_root) * work[_PER_STEP, lane] * old
            dual -= work[_SUMS + 1, lane] * value
            ratio = _weight_per_dual(
                abs(dual), root, old * old, ledger[BAR, lane], ledger[EPSILON, lane], work[_STEP, lane]
            )
            new = 0.0 if barred >> lane & 1 else dual * ratio
            table[slot, 0, lane], table[slot, 1, lane], table[slot, 2, lane] = root, new, dual
            ledger[N_ACTIVE, lane] += np.float64(new != 0) - np.float64(old != 0)


@inline
def _update_outputs(lanes: Lanes, slots: Slots, values: Floats, work: Floats, n_outputs: int) -> None:
    """As `_update_lanes`, on the norm over all outputs: a feature is chosen for every class or for none."""
    table, marks, ledger, _ = lanes
    n_lanes = work.shape[1]
    for i in range(len(slots)):
        slot, value = np.uint32(slots[i]), values[i]
        for lane in range(n_lanes):
            decay, old_root = work[_DECAY, lane], table[slot, 0, lane]
            root = table[slot, 0, lane] = _next_root(old_root, decay, work[_SQUARES, lane] * value * value)
            work[_CARRY, lane] = (root - decay * old_root) * work[_PER_STEP, lane]
            work[_NORM, lane] = work[_OLD_NORM, lane] = 0.0
        for k in range(n_outputs):
            for lane in range(n_lanes):
                old = table[slot, 1 + k, lane]
                dual = work[_DECAY, lane] * table[slot, 1 + n_outputs + k, lane] + work[_CARRY, lane] * old
                dual -= work[_SUMS + n_outputs + k, lane] * value
                table[slot, 1 + n_outputs + k, lane] = dual
                work[_NORM, lane] += dual * dual
                work[_OLD_NORM, lane] += old * old
        barred = marks[slot, BARRED]
        for lane in range(n_lanes):
            norm, root, old = math.sqrt(work[_NORM, lane]), table[slot, 0, lane], work[_OLD_NORM, lane]
            ratio = _weight_per_dual(
                norm, root, old, ledger[BAR, lane], ledger[EPSILON, lane], work[_STEP, lane]
            )
            ratio = work[_CARRY, lane] = 0.0 if barred >> lane & 1 else ratio
            ledger[N_ACTIVE, lane] += np.float64(ratio != 0) - np.float64(old != 0)
        for k in range(n_outputs):
            for lane in range(n_lanes):
                table[slot, 1 + k, lane] = work[_CARRY, lane] * table[slot, 1 + n_outputs + k, lane]


@kernel
def _set_bars(ledger: Floats, clock: Floats, n_outputs: int) -> None:
    """The evidence, in standard deviations, that a feature without weight needs.

    The largest of d pure-noise features reaches about sqrt(2 log d), less when many outputs average out.
    Evidence z over t rows is worth z^2 / 2t of loss a row, which gives the second term.
    """
    noise = math.sqrt(2 * math.log(clock[FEATURES] + 2))
    noise = 1 + (noise - 1) / math.sqrt(max(n_outputs - 1, 1))
    for lane in range(ledger.shape[1]):
        worth = 2 * ledger[MIN_GAIN, lane] * min(clock[ROWS], ledger[MEMORY, lane])
        ledger[BAR, lane] = math.sqrt((ledger[THRESHOLD, lane] * noise) ** 2 + worth)


@inline
def _race_cost(ledger: Floats, clock: Floats, lane: int) -> float:
    """Recent loss, raised by a fixed share for each doubling of the active set."""
    size = 1 + max(ledger[N_ACTIVE, lane], 0.0) / (_FREE_FEATURES + _FREE_SHARE * clock[FEATURES])
    # No feature can prove itself in a few rows, so the price of size comes in gradually.
    price = ledger[PRICE, lane] * min(clock[ROWS] / _FULL_PRICE_AT, 1.0)
    return float(ledger[RECENT_LOSS, lane] * size**price)


@kernel
def _choose_leader(ledger: Floats, clock: Floats) -> None:
    best = (1 - _HYSTERESIS) * _race_cost(ledger, clock, int(clock[LEADER]))
    for lane in range(ledger.shape[1]):
        if ledger[PRICE, lane] != NEVER_LEADS and ledger[RECENT_LOSS, lane] < best:
            cost = _race_cost(ledger, clock, lane)
            if cost < best:
                best, clock[LEADER] = cost, lane
