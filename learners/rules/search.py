"""Proposing rules: a beam search that adds one condition at a time to the empty rule and to rules in use."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from learners.core.arrays import Flags, Floats, Slots
from learners.core.jit import kernel
from learners.core.terms import Condition, Rule
from learners.rules.prices import Prices
from learners.rules.splits import best_set, best_splits, histogram
from learners.rules.table import Table, membership

EVERYWHERE = Rule(())
_FEWEST_ROWS = 8
_ROOT_SPLITS, _SPLITS, _BEAM, _MOST_PROPOSALS = 12, 2, 3, 64


class _Node(NamedTuple):
    rule: Rule
    rows: Slots
    sums: Floats


class _Split(NamedTuple):
    gain: float
    node: _Node
    sides: tuple[Condition, Condition]


def joined(conditions: Iterable[Condition], new: Condition) -> Rule:
    """With one more condition. Of two bounds on the same side of a number, the tighter stays."""
    others = []
    for old in conditions:
        if (old.slots, old.part, old.at_most) == (new.slots, new.part, new.at_most):
            threshold = (min if new.at_most else max)(old.threshold, new.threshold)
            new = Condition(new.slots, new.part, new.at_most, threshold, old.or_unknown and new.or_unknown)
        else:
            others.append(old)
    return Rule(tuple(sorted([*others, new])))


class Search:
    """`allowed` says which columns may be read."""

    def __init__(
        self, table: Table, slopes: Floats, prices: Prices, ridge: float, allowed: Flags, max_conditions: int
    ) -> None:
        self._table, self._slopes, self._prices, self._ridge = table, slopes, prices, ridge
        self._allowed, self._max_conditions = allowed, max_conditions
        self._root = self._node(EVERYWHERE, np.arange(table.n_rows, dtype=np.int32))
        self.root_gains: Floats = best_splits(self._root.sums, table.spans, ridge)[0] * allowed

    def proposals(self, seeds: Sequence[tuple[Rule, Slots]]) -> dict[Rule, Slots]:
        """The most promising rules, with the rows that each covers."""
        splits = self._splits(self._root, _ROOT_SPLITS)
        found, seen = list(splits), {rule for rule, _ in seeds}
        for rule, rows in seeds:
            if len(rows) >= _FEWEST_ROWS:
                found += self._splits(self._node(rule, rows), _SPLITS)
        for _ in range(1, self._max_conditions):
            nodes = [node for split in splits[:_BEAM] for node in self._children(split, seen)]
            splits = [split for node in nodes for split in self._splits(node, _SPLITS)]
            splits.sort(key=lambda split: -split.gain)
            found += splits
        proposals: dict[Rule, Slots] = {}
        for split in sorted(found, key=self._shortfall):
            if (
                len(proposals) >= _MOST_PROPOSALS
                or split.gain < self._prices.of_condition(split.sides[1]) / 2
            ):
                break
            sides = [
                (joined(split.node.rule.conditions, side), self._rows(split, side)) for side in split.sides
            ]
            if split.node is self._root:
                sides = [min(sides, key=lambda side: len(side[1]))]
            proposals.update(side for side in sides if len(side[0].conditions) <= self._max_conditions)
        return proposals

    def _shortfall(self, split: _Split) -> float:
        prices = self._prices
        return prices.of_condition(split.sides[1]) + prices.of_term(split.node.rule) / 2 - split.gain

    def _node(self, rule: Rule, rows: Slots) -> _Node:
        table = self._table
        return _Node(rule, rows, histogram(table.indptr, table.bins, table.n_bins, rows, self._slopes))

    def _rows(self, split: _Split, side: Condition) -> Slots:
        return rows_where(split.node.rows, self._table.holds(side))

    def _children(self, split: _Split, seen: set[Rule]) -> Iterator[_Node]:
        parent = split.node
        sides = [(joined(parent.rule.conditions, side), self._rows(split, side)) for side in split.sides]
        smaller, larger = sorted(sides, key=lambda side: len(side[1]))
        first = self._node(*smaller)
        for node in (first, _Node(*larger, parent.sums - first.sums)):
            if node.rule not in seen and len(node.rows) >= _FEWEST_ROWS:
                seen.add(node.rule)
                yield node

    def _splits(self, node: _Node, most: int) -> list[_Split]:
        table = self._table
        gains, cuts, unknown_left = best_splits(node.sums, table.spans, self._ridge)
        gains *= self._allowed
        splits = [
            _Split(float(gains[column]), node, table.sides(column, cuts[column], bool(unknown_left[column])))
            for column in np.argsort(-gains, kind="stable")[:most].tolist()
            if gains[column] > 0
        ]
        least = splits[-1].gain if splits else 0.0
        for first, last in table.fields:
            seed = int(gains[first:last].argmax())
            if gains[first + seed] > least / 4:
                price = self._prices.of_member(last - first)
                gain, members = best_set(node.sums, table.spans[first:last], seed, self._ridge, price)
                places = (np.flatnonzero(members) + first - len(table.numbers)).tolist()
                if gain > least and len(places) > 1:
                    slots = tuple(sorted(table.indicators[place] for place in places))
                    splits.append(_Split(gain + price * (len(places) - 1), node, membership(slots)))
        return sorted(splits, key=lambda split: -split.gain)


@kernel
def rows_where(rows: Slots, mask: Flags) -> Slots:
    kept, count = np.empty(len(rows) + 1, np.int32), np.uint64(0)
    for row in rows:
        kept[count] = row
        count += np.uint64(mask[np.uint32(row)])
    return kept[:count].copy()
