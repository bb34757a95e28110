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
_FEWEST_ROWS, _PROMISE = 8, 0.5
_ROOT_SPLITS, _SPLITS, _BEAM, _MOST_PROPOSALS = 12, 2, 3, 64


class _Node(NamedTuple):
    rule: Rule
    rows: Slots
    sums: Floats
    price: float


class _Split(NamedTuple):
    gain: float
    price: float
    node: _Node
    column: int
    cut: int = 0
    unknown_left: bool = False
    members: Flags | None = None
    """For a set: which columns, from `column` on."""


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
        for split in sorted(found, key=lambda split: split.price + split.node.price / 2 - split.gain):
            if len(proposals) >= _MOST_PROPOSALS:
                break
            if split.gain > _PROMISE * split.price:
                # At the root, the two sides make the same model.
                sides = self._sides(split)[: 1 if split.node is self._root else 2]
                proposals.update(side for side in sides if len(side[0].conditions) <= self._max_conditions)
        return proposals

    def _node(self, rule: Rule, rows: Slots, sums: Floats | None = None) -> _Node:
        if sums is None:
            sums = histogram(self._table.indptr, self._table.bins, self._table.n_bins, rows, self._slopes)
        return _Node(rule, rows, sums, self._prices.of_term(rule))

    def _sides(self, split: _Split) -> list[tuple[Rule, Slots]]:
        """The smaller first."""
        table, node = self._table, split.node
        if split.members is None:
            left, right = table.sides(split.column, split.cut, split.unknown_left)
        else:
            left, right = membership(table.categories(split.column, split.members))
        outside, inside = _divided(node.rows, table.holds(right))
        sides = [(joined(node.rule.conditions, left), outside), (joined(node.rule.conditions, right), inside)]
        return sides if len(outside) < len(inside) else sides[::-1]

    def _children(self, split: _Split, seen: set[Rule]) -> Iterator[_Node]:
        smaller, larger = self._sides(split)
        first = self._node(*smaller)
        for node in (first, self._node(*larger, split.node.sums - first.sums)):
            if node.rule not in seen and len(node.rows) >= _FEWEST_ROWS:
                seen.add(node.rule)
                yield node

    def _splits(self, node: _Node, most: int) -> list[_Split]:
        table, prices = self._table, self._prices
        gains, cuts, unknown_left = best_splits(node.sums, table.spans, self._ridge)
        gains *= self._allowed
        splits = [
            _Split(gain, prices.of_column(column), node, column, cuts.item(column), unknown_left.item(column))
            for column in (-gains).argsort(kind="stable")[:most].tolist()
            if (gain := gains.item(column)) > 0
        ]
        least = splits[-1].gain if splits else 0.0
        for first, last in table.fields:
            seed = int(gains[first:last].argmax())
            if gains.item(first + seed) > least / 2:
                each = prices.of_member(last - first)
                gain, members, count = best_set(node.sums, table.spans[first:last], seed, self._ridge, each)
                extra = each * (count - 1)
                if gain - extra > least and count > 1:
                    splits.append(_Split(gain - extra, prices.of_column(first), node, first, members=members))
        return sorted(splits, key=lambda split: -split.gain)


@kernel
def _divided(rows: Slots, mask: Flags) -> tuple[Slots, Slots]:
    """The rows for which the mask is false, and those for which it is true."""
    outside, inside = np.empty(len(rows) + 1, np.int32), np.empty(len(rows) + 1, np.int32)
    n_inside = np.uint64(0)
    for place, row in enumerate(rows):
        inside[n_inside] = outside[np.uint64(place) - n_inside] = row
        n_inside += np.uint64(mask[np.uint32(row)])
    return outside[: len(rows) - np.int64(n_inside)], inside[:n_inside]
