"""The update of one row's features, in loops shaped for the compiler to vectorise.

Everything is indexed flat, at constant distances from two pointers: `cells` (the lanes' table) and `work`.
Only then can the compiler prove that its stores do not overlap its loads.
"""

import math

import numpy as np

from learners.arrays import Counts, Floats, Slots
from learners.jit import hot_loop
from learners.rda.lanes import BARRED, PRIOR_SQUARES, RACE_LANES

# Where each lane's numbers start in `work`. From SUMS on are a row's weighted sums, outputs by lanes.
DECAY, STEP, PER_STEP, BAR, EPSILON, SQUARES, PULL, GROWTH = range(0, 8 * RACE_LANES, RACE_LANES)
_NORM, _OLD_NORM, _CARRY, SUMS = range(8 * RACE_LANES, 12 * RACE_LANES, RACE_LANES)

_Rule = tuple[float, float, float, float, float, float, float]


@hot_loop
def sum_row(cells: Floats, slots: Slots, values: Floats, work: Floats, n_outputs: int, n_lanes: int) -> None:
    width, weights, sums = n_outputs * n_lanes, cells[n_lanes:], work[SUMS:]
    if width == 1:
        total = 0.0
        for i in range(len(slots)):
            total += weights[np.uint64(3 * slots[i])] * values[i]
        sums[0] = total
        return
    for j in range(width):
        sums[j] = 0.0
    for i in range(len(slots)):
        start, value = np.uint64(slots[i] * (2 * width + n_lanes)), values[i]
        for j in range(width):
            sums[j] += weights[start + np.uint64(j)] * value


@hot_loop
def update_alone(cells: Floats, slots: Slots, values: Floats, work: Floats) -> None:
    """One lane and one output. Consecutive slots get a loop of their own, over features."""
    rule = _rule(work, 0)
    if len(slots) and slots[-1] - slots[0] == len(slots) - 1:
        run = cells[3 * slots[0] :]
        for i in range(len(slots)):
            j = 3 * i
            run[j], run[j + 1], run[j + 2] = _updated(run[j], run[j + 1], run[j + 2], values[i], rule)
        return
    for i in range(len(slots)):
        cell = cells[3 * slots[i] :]
        cell[0], cell[1], cell[2] = _updated(cell[0], cell[1], cell[2], values[i], rule)


@hot_loop
def update_lanes(cells: Floats, marks: Counts, slots: Slots, values: Floats, work: Floats) -> None:
    """All lanes and one output."""
    for i in range(len(slots)):
        cell, value, barred = cells[3 * RACE_LANES * slots[i] :], values[i], marks[slots[i], BARRED]
        for lane in range(RACE_LANES):
            weight, dual = RACE_LANES + lane, 2 * RACE_LANES + lane
            old = cell[weight]
            cell[lane], new, cell[dual] = _updated(cell[lane], old, cell[dual], value, _rule(work, lane))
            cell[weight] = new = 0.0 if barred >> lane & 1 else new
            work[GROWTH + lane] += np.float64(new != 0) - np.float64(old != 0)


@hot_loop
def update_outputs(
    cells: Floats, marks: Counts, slots: Slots, values: Floats, work: Floats, pulls: Floats, n_lanes: int
) -> None:
    """The same on the norm over several outputs: a feature is chosen for every class or for none."""
    width = len(pulls)
    for i in range(len(slots)):
        roots, value, barred = cells[(2 * width + n_lanes) * slots[i] :], values[i], marks[slots[i], BARRED]
        for lane in range(n_lanes):
            decay, old_root = work[DECAY + lane], roots[lane]
            roots[lane] = root = _next_root(old_root, decay, work[SQUARES + lane] * value * value)
            work[_CARRY + lane] = (root - decay * old_root) * work[PER_STEP + lane]
            work[_NORM + lane] = work[_OLD_NORM + lane] = 0.0
        for start in range(0, width, n_lanes):
            weights, duals, pull = roots[n_lanes + start :], roots[n_lanes + width + start :], pulls[start:]
            for lane in range(n_lanes):
                old = weights[lane]
                dual = work[DECAY + lane] * duals[lane] + work[_CARRY + lane] * old - pull[lane] * value
                duals[lane] = dual
                work[_NORM + lane] += dual * dual
                work[_OLD_NORM + lane] += old * old
        for lane in range(n_lanes):
            old = work[_OLD_NORM + lane]
            ratio = _weight_per_dual(math.sqrt(work[_NORM + lane]), roots[lane], old, _rule(work, lane))
            work[_CARRY + lane] = ratio = 0.0 if barred >> lane & 1 else ratio
            work[GROWTH + lane] += np.float64(ratio != 0) - np.float64(old != 0)
        for start in range(0, width, n_lanes):
            weights, duals = roots[n_lanes + start :], roots[n_lanes + width + start :]
            for lane in range(n_lanes):
                weights[lane] = work[_CARRY + lane] * duals[lane]


@hot_loop
def _rule(work: Floats, lane: int) -> _Rule:
    step, bar, epsilon = work[STEP + lane], work[BAR + lane], work[EPSILON + lane]
    return (
        step,
        bar,
        epsilon,
        work[DECAY + lane],
        work[PER_STEP + lane],
        work[PULL + lane],
        work[SQUARES + lane],
    )


@hot_loop
def _updated(
    old_root: float, old: float, dual: float, value: float, rule: _Rule
) -> tuple[float, float, float]:
    """A feature's new root, weight and dual sum, when there is one output."""
    _, _, _, decay, per_step, pull, squares = rule
    root = _next_root(old_root, decay, squares * value * value)
    dual = decay * dual + (root - decay * old_root) * per_step * old - pull * value
    return root, dual * _weight_per_dual(abs(dual), root, old * old, rule), dual


@hot_loop
def _next_root(root: float, decay: float, squares: float) -> float:
    return math.sqrt(decay * decay * (root * root - PRIOR_SQUARES) + PRIOR_SQUARES + squares)


@hot_loop
def _weight_per_dual(norm: float, root: float, old_squares: float, rule: _Rule) -> float:
    """The new weights over the dual sums. The reweighting lowers the bar for a feature that has weight."""
    step, bar, epsilon = rule[:3]
    evidence, needed = norm * (old_squares + epsilon), bar * epsilon * root
    ratio = step * (evidence - needed / 2) / (evidence * root)
    return ratio if evidence > needed else 0.0
