"""The update of one row's features, in loops shaped for the compiler to vectorise.

Everything lies at constant distances from two pointers: `cells` (the lanes' table) and `work`.
Only then can the compiler prove that its stores do not overlap its loads.
"""

from typing import NamedTuple

import numpy as np

from learners.core.arrays import Floats, Slots
from learners.core.jit import by_precision, hot_loop, prefetch, unsigned
from learners.core.records import Records
from learners.rda.lanes import RACE_LANES, Work
from learners.rda.precision import ZERO, Cells, added, as_cell, grown_root


class _Rule(NamedTuple):
    """One lane's numbers for one row."""

    fade: float
    fade_of_squares: float
    step: float
    per_step: float
    epsilon: float
    entry_bar: float
    exit_bar: float
    relief: float
    squares: float
    pull: float
    prior: float
    dither: float


@hot_loop
def sum_row(cells: Cells, slots: Slots, values: Floats, sums: Floats, n_lanes: int) -> None:
    """In double precision, so that the leader's sums are those of a prediction."""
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


def _update_alone(
    cells: Cells, marks: Records, slots: Slots, values: Floats, ahead: Slots, work: Work
) -> None:
    """Consecutive slots get a loop of their own, over features."""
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


def _update_race(
    cells: Cells, marks: Records, slots: Slots, values: Floats, ahead: Slots, work: Work
) -> None:
    """In two passes: one chain of dependent steps would be too long for the processor to overlap with the next."""
    for i in range(len(slots)):
        _fetch(cells, ahead, i, RACE_LANES, RACE_LANES)
        cell, value = cells[np.uint64(3 * RACE_LANES * slots[i]) :], as_cell(cells, values[i])
        for lane in range(RACE_LANES):
            old, dual, rule = cell[RACE_LANES + lane], 2 * RACE_LANES + lane, _rule(work, lane)
            cell[lane], cell[dual] = _root_and_dual(cell[lane], old, cell[dual], value, rule)
    for i in range(len(slots)):
        cell, barred = cells[np.uint64(3 * RACE_LANES * slots[i]) :], marks[unsigned(slots[i])].barred
        for lane in range(RACE_LANES):
            old, dual = cell[RACE_LANES + lane], cell[2 * RACE_LANES + lane]
            size, active = _size(abs(dual), cell[lane], old, _rule(work, lane))
            active &= np.uint32(barred & work.bit[lane]) == 0
            cell[RACE_LANES + lane] = np.copysign(size, dual) if active else ZERO
            work.growth[lane] += np.float32(active) - np.float32(old != ZERO)


update_one_output = by_precision(single=_update_race, double=_update_alone)


@hot_loop
def update_outputs(
    cells: Cells, marks: Records, slots: Slots, values: Floats, ahead: Slots, work: Work, pulls: Cells
) -> None:
    """The same on the norm over several outputs: a feature is chosen for every class or for none."""
    width, n_lanes = unsigned(len(pulls)), len(work.step)
    for i in range(len(slots)):
        _fetch(cells, ahead, i, width, n_lanes)
        cell, value = cells[np.uint64((2 * width + n_lanes) * slots[i]) :], as_cell(cells, values[i])
        barred = marks[unsigned(slots[i])].barred if n_lanes > 1 else 0
        for lane in range(n_lanes):
            work.norm[lane] = work.old_norm[lane] = ZERO
        for output in range(width // n_lanes):
            for lane in range(n_lanes):
                weight = cell[np.uint64((1 + output) * n_lanes + lane)]
                work.old_norm[lane] += weight * weight
        for lane in range(n_lanes):
            old = work.old_norm[lane] = np.sqrt(work.old_norm[lane])
            cell[lane], work.carry[lane] = _root_and_carry(cell[lane], old, value, _rule(work, lane))
        for output in range(width // n_lanes):
            for lane in range(n_lanes):
                at = output * n_lanes + lane
                pull, weight, dual = np.uint64(at), np.uint64(at + n_lanes), np.uint64(at + n_lanes + width)
                fall = work.fade[lane] * cell[dual] + pulls[pull] * value
                cell[dual] = new = added(cell[dual], work.carry[lane] * cell[weight] - fall, work.dither[lane])
                work.norm[lane] += new * new
        for lane in range(n_lanes):
            old, norm = work.old_norm[lane], np.sqrt(work.norm[lane])
            size, active = _size(norm, cell[lane], old, _rule(work, lane))
            ratio, active = size / norm, active & (np.uint32(barred & work.bit[lane]) == 0)
            work.carry[lane] = ratio if active else ZERO
            work.growth[lane] += np.float32(active) - np.float32(old != ZERO)
        for output in range(width // n_lanes):
            for lane in range(n_lanes):
                at = (1 + output) * n_lanes + lane
                cell[np.uint64(at)] = work.carry[lane] * cell[np.uint64(at + width)]


@hot_loop
def _fetch(cells: Cells, ahead: Slots, i: int, width: int, n_lanes: int) -> None:
    if i < len(ahead):
        first = ahead[i] * (2 * width + n_lanes)
        for part in range(3):
            prefetch(cells, (first + part * n_lanes) * cells.itemsize)


@hot_loop
def _rule(work: Work, lane: int) -> _Rule:
    return _Rule(
        work.fade[lane],
        work.fade_of_squares[lane],
        work.step[lane],
        work.per_step[lane],
        work.epsilon[lane],
        work.entry_bar[lane],
        work.exit_bar[lane],
        work.relief[lane],
        work.squares[lane],
        work.pull[lane],
        work.prior[lane],
        work.dither[lane],
    )


@hot_loop
def _updated(root: float, old: float, dual: float, value: float, rule: _Rule) -> tuple[float, float, float]:
    """A feature's new root, weight and dual sum, when there is one output."""
    root, dual = _root_and_dual(root, old, dual, value, rule)
    size, active = _size(abs(dual), root, old, rule)
    return root, np.copysign(size, dual) if active else 0.0, dual


@hot_loop
def _root_and_dual(root: float, old: float, dual: float, value: float, rule: _Rule) -> tuple[float, float]:
    root, carry = _root_and_carry(root, abs(old), value, rule)
    return root, added(dual, carry * old - (rule.fade * dual + rule.pull * value), rule.dither)


@hot_loop
def _root_and_carry(old_root: float, old_norm: float, value: float, rule: _Rule) -> tuple[float, float]:
    """The new noise level, and how much of the old weights the dual sums gain as it rises."""
    more = rule.squares * (value * value) - rule.fade_of_squares * (old_root * old_root - rule.prior)
    root = grown_root(old_root, more, rule.dither)
    reweighted = rule.relief * old_norm / (old_norm * old_norm + rule.epsilon)
    return root, (root - old_root + rule.fade * old_root) * (rule.per_step + reweighted)


@hot_loop
def _size(norm: float, root: float, old: float, rule: _Rule) -> tuple[float, bool]:
    """The norm of the new weights, from that of the dual sums, and whether the evidence passes its bar."""
    evidence, is_in = norm / root, old != ZERO
    # Without a branch, or the loop would not be vectorised.
    active = (evidence > rule.entry_bar) | (is_in & (evidence > rule.exit_bar))
    return rule.step * (evidence - rule.exit_bar), active
