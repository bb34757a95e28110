"""The update of one row's features, in loops shaped for the compiler to vectorise.

Everything lies at constant distances from two pointers: `cells` (the lanes' table) and `work`.
Only then can the compiler prove that its stores do not overlap its loads.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from learners.core.arrays import Floats, Slots
from learners.core.jit import hot_loop, prefetch
from learners.core.records import Record, Records
from learners.rda.lanes import PRIOR_SQUARES, RACE_LANES

_ByLane = Annotated[Floats, (np.float64, RACE_LANES)]


class Work(Record):
    """Each lane's numbers for the row in hand. The first nine are those of `_Rule`."""

    decay: _ByLane
    step: _ByLane
    per_step: _ByLane
    epsilon: _ByLane
    entry_bar: _ByLane
    exit_bar: _ByLane
    relief: _ByLane
    squares: _ByLane
    pull: _ByLane
    per_memory: _ByLane
    growth: _ByLane
    """Of the active set."""
    norm: _ByLane
    old_norm: _ByLane
    carry: _ByLane
    times: float
    """How often the row counts, in every lane."""


class _Rule(NamedTuple):
    """One lane's numbers for one row."""

    decay: float
    step: float
    per_step: float
    epsilon: float
    entry_bar: float
    exit_bar: float
    relief: float
    squares: float
    pull: float


@hot_loop
def sum_row(cells: Floats, slots: Slots, values: Floats, sums: Floats, n_lanes: int) -> None:
    width, weights = len(sums), cells[n_lanes:]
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
def update_alone(cells: Floats, slots: Slots, values: Floats, ahead: Slots, work: Work) -> None:
    """One lane and one output. Consecutive slots get a loop of their own, over features."""
    rule = _rule(work, 0)
    if len(slots) and slots[-1] - slots[0] == len(slots) - 1:
        run = cells[3 * slots[0] :]
        for i in range(len(slots)):
            j = 3 * i
            run[j], run[j + 1], run[j + 2] = _updated(run[j], run[j + 1], run[j + 2], values[i], rule)
        return
    for i in range(len(slots)):
        _fetch(cells, ahead, i, 1, 1)
        cell = cells[3 * slots[i] :]
        cell[0], cell[1], cell[2] = _updated(cell[0], cell[1], cell[2], values[i], rule)


@hot_loop
def update_lanes(
    cells: Floats, marks: Records, slots: Slots, values: Floats, ahead: Slots, work: Work
) -> None:
    """All lanes and one output."""
    for i in range(len(slots)):
        _fetch(cells, ahead, i, RACE_LANES, RACE_LANES)
        cell, value, barred = cells[3 * RACE_LANES * slots[i] :], values[i], marks[slots[i]].barred
        for lane in range(RACE_LANES):
            weight, dual = RACE_LANES + lane, 2 * RACE_LANES + lane
            old = cell[weight]
            cell[lane], new, cell[dual] = _updated(cell[lane], old, cell[dual], value, _rule(work, lane))
            cell[weight] = new = 0.0 if barred >> lane & 1 else new
            work.growth[lane] += np.float64(new != 0) - np.float64(old != 0)


@hot_loop
def update_outputs(
    cells: Floats,
    marks: Records,
    slots: Slots,
    values: Floats,
    ahead: Slots,
    work: Work,
    pulls: Floats,
    n_lanes: int,
) -> None:
    """The same on the norm over several outputs: a feature is chosen for every class or for none."""
    width = len(pulls)
    for i in range(len(slots)):
        _fetch(cells, ahead, i, width, n_lanes)
        roots, value = cells[(2 * width + n_lanes) * slots[i] :], values[i]
        barred = marks[slots[i]].barred if n_lanes > 1 else 0
        for lane in range(n_lanes):
            work.norm[lane] = work.old_norm[lane] = 0.0
        for start in range(0, width, n_lanes):
            weights = roots[n_lanes + start :]
            for lane in range(n_lanes):
                work.old_norm[lane] += weights[lane] * weights[lane]
        for lane in range(n_lanes):
            old = work.old_norm[lane] = math.sqrt(work.old_norm[lane])
            roots[lane], work.carry[lane] = _root_and_carry(roots[lane], old, value, _rule(work, lane))
        for start in range(0, width, n_lanes):
            weights, duals, pull = roots[n_lanes + start :], roots[n_lanes + width + start :], pulls[start:]
            for lane in range(n_lanes):
                dual = work.decay[lane] * duals[lane] + work.carry[lane] * weights[lane]
                duals[lane] = dual = dual - pull[lane] * value
                work.norm[lane] += dual * dual
        for lane in range(n_lanes):
            old = work.old_norm[lane]
            ratio = _weight_per_dual(math.sqrt(work.norm[lane]), roots[lane], old, _rule(work, lane))
            work.carry[lane] = ratio = 0.0 if barred >> lane & 1 else ratio
            work.growth[lane] += np.float64(ratio != 0) - np.float64(old != 0)
        for start in range(0, width, n_lanes):
            weights, duals = roots[n_lanes + start :], roots[n_lanes + width + start :]
            for lane in range(n_lanes):
                weights[lane] = work.carry[lane] * duals[lane]


@hot_loop
def _fetch(cells: Floats, ahead: Slots, i: int, width: int, n_lanes: int) -> None:
    if i < len(ahead):
        prefetch(cells, ahead[i] * (2 * width + n_lanes))
        prefetch(cells, ahead[i] * (2 * width + n_lanes) + 2 * n_lanes)


@hot_loop
def _rule(work: Work, lane: int) -> _Rule:
    return _Rule(
        work.decay[lane],
        work.step[lane],
        work.per_step[lane],
        work.epsilon[lane],
        work.entry_bar[lane],
        work.exit_bar[lane],
        work.relief[lane],
        work.squares[lane],
        work.pull[lane],
    )


@hot_loop
def _updated(root: float, old: float, dual: float, value: float, rule: _Rule) -> tuple[float, float, float]:
    """A feature's new root, weight and dual sum, when there is one output."""
    root, carry = _root_and_carry(root, abs(old), value, rule)
    dual = rule.decay * dual + carry * old - rule.pull * value
    return root, dual * _weight_per_dual(abs(dual), root, old, rule), dual


@hot_loop
def _root_and_carry(old_root: float, old_norm: float, value: float, rule: _Rule) -> tuple[float, float]:
    """The new noise level, and how much of the old weights the dual sums gain as it rises."""
    kept = rule.decay * rule.decay * (old_root * old_root - PRIOR_SQUARES)
    root = math.sqrt(kept + PRIOR_SQUARES + rule.squares * value * value)
    reweighted = rule.relief * old_norm / (old_norm * old_norm + rule.epsilon)
    return root, (root - rule.decay * old_root) * (rule.per_step + reweighted)


@hot_loop
def _weight_per_dual(norm: float, root: float, old: float, rule: _Rule) -> float:
    """The new weights over the dual sums: zero for a feature whose evidence is below its bar."""
    ratio = rule.step * (norm - rule.exit_bar * root) / (norm * root)
    return ratio if norm > (rule.exit_bar if old != 0 else rule.entry_bar) * root else 0.0
