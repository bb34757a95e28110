"""What a term must gain to earn its place: more, the more ways there were to choose it."""

import math
from typing import NamedTuple

from learners.core.terms import WHOLE, Condition, Line, Term
from learners.rules.table import Table


class Temper(NamedTuple):
    """How readily a contender takes terms."""

    bar: float
    """At 1, the luckiest term that a search finds in pure noise falls short of its price."""
    ridge: float


_THRESHOLDS, _TERM, _LATER = 5.0, 4.0, 0.8


class Prices:
    def __init__(self, table: Table, bar: float) -> None:
        self._table, self.bar = table, bar
        self._column = 2 * math.log(len(table.spans) + 1)
        self._known: dict[Condition, float] = {}

    def of_term(self, term: Term) -> float:
        if isinstance(term, Line):
            return self.bar * (_TERM + self._column)
        prices = list(map(self.of_condition, term.conditions))
        return self.bar * _TERM + _LATER * sum(prices) + (1 - _LATER) * max(prices, default=0.0)

    def of_condition(self, condition: Condition) -> float:
        if (price := self._known.get(condition)) is None:
            table = self._table
            column = table.column_of.get((condition.slots[0], condition.part), len(table.spans))
            price = self.bar * (self._column + 0.1)
            if column < len(table.numbers):
                price += self.bar * min(_THRESHOLDS, 2 * math.log(len(table.numbers[column].edges) + 0.1 + 1))
            elif len(condition.slots) > 1 and condition.part == WHOLE:
                first, last = table.field_around(column) or (0, len(table.spans))
                price += (len(condition.slots) - 1) * self.of_member(max(last - first, 1))
            self._known[condition] = price
        return price

    def of_member(self, n_categories: int) -> float:
        """Of one more category in a set."""
        return 1 + self.bar * math.log(n_categories)
