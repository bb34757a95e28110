"""Rules that could say more briefly what two rules say together. Selection decides whether they do."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

from learners.core.terms import BEYOND, Condition, Rule
from learners.rules.search import joined
from learners.rules.table import Table

_MOST_SIBLINGS = 6
_MOSTLY = 0.65


def rewrites(rules: Iterable[Rule], table: Table) -> list[Rule]:
    """From `a` and `a and b` comes `a and not b`; from `a and b` and `a and c`, one test in place of both."""
    rules = list(rules)
    shapes = {_shape(rule.conditions) for rule in rules}
    siblings: dict[tuple[Condition, ...], list[Condition]] = defaultdict(list)
    found = []
    for rule in rules:
        for condition in rule.conditions:
            others = tuple(other for other in rule.conditions if other is not condition)
            siblings[others].append(condition)
            if others and _shape(others) in shapes:
                found.append(joined(others, opposite(condition, table)))
    for others, conditions in siblings.items():
        by_field = defaultdict(list)
        for condition in conditions if len(conditions) > 1 else ():
            column = table.column_of.get((condition.slots[0], condition.part), -1)
            by_field[table.field_around(column) or column].append(condition)
        for field, own in by_field.items():
            for first, second in combinations(own[:_MOST_SIBLINGS], 2):
                merge = _sets if isinstance(field, tuple) else _ranges
                found += merge(others, first, second, table)
    return found


def variants(rules: Sequence[Rule], table: Table) -> list[Rule]:
    """Of rules that share a column: each with a condition dropped, reversed or both, and each alone.

    Greedy search can cut a stream up like a tree, where fewer and shorter rules would say the same.
    """
    readers = Counter(column for rule in rules for column in {(c.slots[0], c.part) for c in rule.conditions})
    found: dict[Rule, None] = {}
    for rule in rules:
        whole = rule.conditions
        if len(whole) > 1 and any(readers[condition.slots[0], condition.part] > 1 for condition in whole):
            for kept in (whole, *combinations(whole, len(whole) - 1), *combinations(whole, 1)):
                found[Rule(kept)] = None
                for place in range(len(kept) if len(kept) > 1 else 0):
                    found[joined(kept[:place] + kept[place + 1 :], opposite(kept[place], table))] = None
    return list(found)


def plainer(rule: Rule, n_covered: int, table: Table) -> Rule:
    """The rule, or the opposite of a lone condition if that names the categories or the exception."""
    if len(rule.conditions) > 1:
        return rule
    (condition,) = rule.conditions
    column = table.column_of.get((condition.slots[0], condition.part))
    if column is None:
        return rule
    if column >= len(table.numbers) or condition.threshold == BEYOND:
        turns = condition.at_most
    else:
        turns = n_covered > _MOSTLY * table.n_rows
    return Rule((opposite(condition, table),)) if turns else rule


def opposite(condition: Condition, table: Table) -> Condition:
    column = table.column_of.get((condition.slots[0], condition.part), len(table.numbers))
    has_unknowns = condition.threshold == BEYOND or (
        column < len(table.numbers) and table.numbers[column].has_unknowns
    )
    or_unknown = has_unknowns and not condition.or_unknown
    return Condition(condition.slots, condition.part, not condition.at_most, condition.threshold, or_unknown)


def _shape(conditions: tuple[Condition, ...]) -> tuple[object, ...]:
    """Without the thresholds, which two rules seldom have exactly alike."""
    return tuple((condition.slots, condition.part, condition.at_most) for condition in conditions)


def _sets(others: tuple[Condition, ...], first: Condition, second: Condition, table: Table) -> Iterator[Rule]:
    if first.at_most == second.at_most:
        yield joined(
            others, Condition(tuple(sorted({*first.slots, *second.slots})), first.part, first.at_most, 0.0)
        )


def _ranges(
    others: tuple[Condition, ...], first: Condition, second: Condition, table: Table
) -> Iterator[Rule]:
    low, high = sorted((first, second), key=lambda condition: condition.threshold)
    if low.threshold < high.threshold < BEYOND:
        above = opposite(low, table) if low.at_most else low
        yield joined(joined(others, above).conditions, high if high.at_most else opposite(high, table))
