"""What a term must gain to earn its place: more, the more ways there were to choose it."""

import math
from typing import NamedTuple

from learners.core.terms import Condition, Line, Term
from learners.rules.table import Table


class Temper(NamedTuple):
    """How readily a contender takes terms."""

    bar: float
    """At 1, the luckiest term that a search finds in pure noise falls short of its price."""
    ridge: float


_THRESHOLDS, _TERM = 5.5, 2.0
# "None of these" is harder to read than "one of these".
_NEGATION = 1.15


class Prices:
    def __init__(self, table: Table, bar: float) -> None:
        self._table, self.bar = table, bar
        self._column = 2 * math.log(len(table.spans) + 1)
        self._numbers = [
            bar * (self._column + min(_THRESHOLDS, 2 * math.log(len(number.edges) + 1)))
            for number in table.numbers
        ]
        self._terms: dict[Term, float] = {}

    def of_term(self, term: Term) -> float:
        if (price := self._terms.get(term)) is None:
            if isinstance(term, Line):
                price = self.bar * (_TERM + self._column)
            else:
                price = self.bar * _TERM + sum(map(self.of_condition, term.conditions))
            self._terms[term] = price
        return price

    def of_condition(self, condition: Condition) -> float:
        table = self._table
        column = table.column_of.get((condition.slots[0], condition.part), len(table.spans))
        if column < len(table.numbers):
            return self._numbers[column]
        price = self.bar * self._column
        if len(condition.slots) > 1:
            first, last = table.field_around(column) or (0, len(table.spans) + 1)
            price += (len(condition.slots) - 1) * self.of_member(last - first)
        return price * (_NEGATION if condition.at_most else 1.0)

    def of_column(self, column: int) -> float:
        """Of a condition on one number, category or word."""
        return self._numbers[column] if column < len(self._numbers) else self.bar * self._column

    def of_member(self, n_categories: int) -> float:
        """Of one more category in a set."""
        return 1 + self.bar * math.log(n_categories)
