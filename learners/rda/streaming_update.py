"""The update of one row's features. A value is a vector over the lanes of a race, or a lone setting's number.

`cells` is the lanes' table, flat.
"""

import math
from typing import NamedTuple

from learners.core.arrays import Floats, Slots
from learners.core.jit import by_precision, hot_loop, prefetch, unsigned
from learners.core.records import Records
from learners.core.vectors import Vector, clear_bits, load, spread, store, where, widened
from learners.rda.lanes import PRIOR_SQUARES, RACE_LANES, Work
from learners.rda.precision import Cells, added, bounded_value, grown_root


class _Rule(NamedTuple):
    """The lanes' numbers for one row."""

    fade: Vector
    fade_of_squares: Vector
    step: Vector
    per_step: Vector
    epsilon: Vector
    entry_bar: Vector
    exit_bar: Vector
    relief: Vector
    squares: Vector
    dither: Vector


@hot_loop
def sum_row(cells: Cells, slots: Slots, values: Floats, sums: Floats, work: Work) -> None:
    """In double precision, so that the leader's sums are those of a prediction."""
    width, n_lanes = len(sums), len(work.step)
    for first in range(0, width, n_lanes):
        total = spread(widened(load(work.step, 0)), 0.0)
        for i in range(len(slots)):
            total = (
                total + widened(load(cells, slots[i] * (2 * width + n_lanes) + n_lanes + first)) * values[i]
            )
        store(sums, first, total)


def _update_alone(
    cells: Cells, marks: Records, slots: Slots, values: Floats, ahead: Slots, work: Work, pulls: Cells
) -> None:
    """Consecutive slots get a loop of their own, which the compiler vectorises over features."""
    rule, pull = _rule(work), pulls[0]
    if len(slots) and slots[-1] - slots[0] == len(slots) - 1:
        run = cells[3 * slots[0] :]
        for i in range(len(slots)):
            _update_cell(run, 3 * i, pull, values[i], rule)
        return
    for i in range(len(slots)):
        _fetch(cells, ahead, i, 1, 1)
        _update_cell(cells, 3 * slots[i], pull, values[i], rule)


@hot_loop
def _update_cell(cells: Cells, at: int, pull: float, value: float, rule: _Rule) -> None:
    old = load(cells, at + 1)
    root, carry = _root_and_carry(load(cells, at), abs(old), value, rule)
    dual = _dual(load(cells, at + 2), carry * old, pull * value, rule)
    size, active = _size(abs(dual), root, old, rule)
    store(cells, at, root)
    store(cells, at + 1, where(active, math.copysign(size, dual), 0.0))
    store(cells, at + 2, dual)


def _update_race(
    cells: Cells, marks: Records, slots: Slots, values: Floats, ahead: Slots, work: Work, pulls: Cells
) -> None:
    """In two passes, as the processor cannot overlap one long chain of dependent steps with the next."""
    rule, pull, growth = _rule(work), load(pulls, 0), load(work.growth, 0)
    for i in range(len(slots)):
        _fetch(cells, ahead, i, RACE_LANES, RACE_LANES)
        at, value = 3 * RACE_LANES * slots[i], spread(pull, bounded_value(cells, values[i]))
        old = load(cells, at + RACE_LANES)
        root, carry = _root_and_carry(load(cells, at), abs(old), value, rule)
        store(cells, at, root)
        store(
            cells,
            at + 2 * RACE_LANES,
            _dual(load(cells, at + 2 * RACE_LANES), carry * old, pull * value, rule),
        )
    for i in range(len(slots)):
        at = 3 * RACE_LANES * slots[i]
        old, dual = load(cells, at + RACE_LANES), load(cells, at + 2 * RACE_LANES)
        size, active = _size(abs(dual), load(cells, at), old, rule)
        new = _unless_barred(where(active, math.copysign(size, dual), 0.0), marks[unsigned(slots[i])].barred)
        store(cells, at + RACE_LANES, new)
        growth = _grown(growth, old, new)
    store(work.growth, 0, growth)


update_one_output = by_precision(single=_update_race, double=_update_alone)


@hot_loop
def update_outputs(
    cells: Cells, marks: Records, slots: Slots, values: Floats, ahead: Slots, work: Work, pulls: Cells
) -> None:
    """The same on the norm over several outputs: a feature is chosen for every class or for none."""
    width, n_lanes, rule, growth = len(pulls), len(work.step), _rule(work), load(work.growth, 0)
    for i in range(len(slots)):
        _fetch(cells, ahead, i, width, n_lanes)
        at, value = (2 * width + n_lanes) * slots[i], spread(growth, bounded_value(cells, values[i]))
        weights, duals = at + n_lanes, at + n_lanes + width
        old = squares = spread(value, 0.0)
        for k in range(0, width, n_lanes):
            old = old + load(cells, weights + k) * load(cells, weights + k)
        old = math.sqrt(old)
        root, carry = _root_and_carry(load(cells, at), old, value, rule)
        store(cells, at, root)
        for k in range(0, width, n_lanes):
            dual = _dual(
                load(cells, duals + k), carry * load(cells, weights + k), load(pulls, k) * value, rule
            )
            store(cells, duals + k, dual)
            squares = squares + dual * dual
        norm = math.sqrt(squares)
        size, active = _size(norm, root, old, rule)
        barred = marks[unsigned(slots[i])].barred if n_lanes > 1 else 0
        ratio = _unless_barred(where(active, size / norm, 0.0), barred)
        growth = _grown(growth, old, ratio)
        for k in range(0, width, n_lanes):
            store(cells, weights + k, ratio * load(cells, duals + k))
    store(work.growth, 0, growth)


@hot_loop
def _fetch(cells: Cells, ahead: Slots, i: int, width: int, n_lanes: int) -> None:
    if i < len(ahead):
        for part in range(3):
            prefetch(cells, (ahead[i] * (2 * width + n_lanes) + part * n_lanes) * cells.itemsize)


@hot_loop
def _rule(work: Work) -> _Rule:
    fade = load(work.fade, 0)
    return _Rule(
        fade,
        fade * (2 - fade),
        load(work.step, 0),
        1 / load(work.step, 0),
        load(work.epsilon, 0),
        load(work.entry_bar, 0),
        load(work.exit_bar, 0),
        load(work.relief, 0),
        load(work.squares, 0),
        spread(fade, work.dither),
    )


@hot_loop
def _root_and_carry(old_root: Vector, old_norm: Vector, value: Vector, rule: _Rule) -> tuple[Vector, Vector]:
    """The new noise level, and how much of the old weights the dual sums gain as it rises."""
    more = rule.squares * (value * value) - rule.fade_of_squares * (old_root * old_root - PRIOR_SQUARES)
    root = grown_root(old_root, more, rule.dither)
    reweighted = rule.relief * old_norm / (old_norm * old_norm + rule.epsilon)
    return root, (root - old_root + rule.fade * old_root) * (rule.per_step + reweighted)


@hot_loop
def _dual(old: Vector, carried: Vector, gradient: Vector, rule: _Rule) -> Vector:
    return added(old, carried - (rule.fade * old + gradient), rule.dither)


@hot_loop
def _size(norm: Vector, root: Vector, old: Vector, rule: _Rule) -> tuple[Vector, Vector]:
    """The norm of the new weights, from that of the dual sums, and whether the evidence passes its bar."""
    evidence = norm / root
    return rule.step * (evidence - rule.exit_bar), evidence > where(old != 0, rule.exit_bar, rule.entry_bar)


@hot_loop
def _unless_barred(weights: Vector, barred: int) -> Vector:
    return where(clear_bits(weights, barred), weights, 0.0) if barred else weights


@hot_loop
def _grown(growth: Vector, old: Vector, new: Vector) -> Vector:
    one = spread(growth, 1.0)
    return growth + (where(new != 0, one, 0.0) - where(old != 0, one, 0.0))
