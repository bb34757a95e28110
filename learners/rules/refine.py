"""Improving a rule where it stands: moving a threshold, changing a set, or dropping a condition."""

import msgspec
import numpy as np

from learners.core.arrays import Floats, Slots
from learners.core.terms import BEYOND, Condition, Rule
from learners.rules.edges import UNKNOWN, round_edges
from learners.rules.objective import Objective
from learners.rules.prices import Prices
from learners.rules.search import joined
from learners.rules.splits import histogram
from learners.rules.table import Table

# A changed rule has a new name and history, so it must be clearly better. Of near equals the rounder wins.
_STICKINESS, _PER_ROUNDNESS = 3.0, 0.4
_SHARP = 12.0


def refined(rule: Rule, weights: Floats, table: Table, objective: Objective, prices: Prices) -> Rule:
    """The rule with the one change that gains most at these weights, or itself."""
    best, highest = rule, 0.0
    for condition in rule.conditions:
        others = tuple(other for other in rule.conditions if other is not condition)
        rows, inside = table.covered(Rule(others)), table.holds(condition)
        benefits = objective.benefits(rows, inside, weights)
        now = float((benefits * inside[rows]).sum())
        if others and (gain := benefits.sum() - now + prices.of_condition(condition) / 2) > highest:
            best, highest = Rule(others), gain
        column = table.column_of.get((condition.slots[0], condition.part))
        if column is None or condition.threshold == BEYOND:
            continue
        better = _moved if column < len(table.numbers) else _regrouped
        changed, benefit = better(condition, column, rows, benefits, table, prices)
        if changed != condition and (gain := benefit - now - _STICKINESS) > highest:
            best, highest = joined(others, changed), gain
    return best


def _moved(
    condition: Condition, column: int, rows: Slots, benefits: Floats, table: Table, prices: Prices
) -> tuple[Condition, float]:
    number = table.numbers[column]
    if not len(number.edges):
        return condition, 0.0
    codes = table.codes[column][rows]
    by_code = np.bincount(codes, benefits, UNKNOWN + 1)
    below = np.cumsum(by_code[: len(number.edges) + 1])
    by_edge = below[:-1] if condition.at_most else below[-1] - below[:-1]
    edge = int((by_edge + _PER_ROUNDNESS * number.roundness).argmax())
    threshold, benefit = number.edges.item(edge), by_edge.item(edge)
    if np.abs(by_code[edge : edge + 2]).sum() > _SHARP:
        near = np.flatnonzero((codes == edge) | (codes == edge + 1))
        values = table.column(condition.slots, condition.part)[rows[near]]
        threshold, gain = _between_rows(values, benefits[near] * (1 if condition.at_most else -1), threshold)
        benefit += gain
    or_unknown = bool(by_code[UNKNOWN] > 0)
    moved = Condition(condition.slots, condition.part, condition.at_most, threshold, or_unknown)
    return moved, benefit + or_unknown * by_code.item(UNKNOWN)


def _between_rows(values: Floats, benefits: Floats, threshold: float) -> tuple[float, float]:
    """A sharp step lies between two rows, seldom on an edge. `benefits` are those of being below it."""
    distinct, places = np.unique(values, return_inverse=True)
    if len(distinct) < 3:
        return threshold, 0.0
    gains = np.cumsum(np.bincount(places, benefits))[:-1] - benefits[values <= threshold].sum()
    gap = int(gains.argmax())
    if gains[gap] < 2 * _STICKINESS:
        return threshold, 0.0
    return round_edges(distinct[gap : gap + 2])[0].item(), gains.item(gap)


def _regrouped(
    condition: Condition, column: int, rows: Slots, benefits: Floats, table: Table, prices: Prices
) -> tuple[Condition, float]:
    if (field := table.field_around(column)) is None:
        return condition, 0.0
    first, last = field
    by_row = np.zeros((table.n_rows, 1))
    by_row[rows, 0] = -benefits if condition.at_most else benefits
    sums = histogram(table.indptr, table.bins, table.n_bins, rows, by_row)[:, 0]
    by_category, price = sums[table.spans["first"][first:last] + 1], prices.of_member(last - first)
    slots = table.categories(first, by_category > price)
    if not slots:
        return condition, 0.0
    changed = msgspec.structs.replace(condition, slots=slots)
    # A row may have several of a field's categories, so their benefits need not add up.
    benefit = float((benefits * table.holds(changed)[rows]).sum())
    return changed, benefit - price * (len(slots) - len(condition.slots))
