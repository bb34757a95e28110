"""The terms that one round of a refit may choose from, beside those in use."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from learners.core.terms import WHOLE, Line, Rule, Term
from learners.rules.rewrite import rewrites
from learners.rules.search import Search
from learners.rules.table import Table

Columns = dict[Term, NDArray[Any]]
"""The rows that each rule covers, and each line's values."""

_MOST_SEEDS, _MOST_REWRITES, _BEST_LINES, _OTHER_LINES = 12, 12, 8, 3


def propose(
    table: Table,
    search: Search,
    in_use: Columns,
    rules: Sequence[Rule],
    max_conditions: int,
    random: np.random.Generator,
) -> Columns:
    """`rules` are those in use, in the order in which they should be built on."""
    proposals: Columns = {}
    seeds = {}
    for rule in rules[:_MOST_SEEDS]:
        conditions = list(rule.conditions)
        if len(conditions) < max_conditions:
            seeds[rule] = in_use[rule]
        if len(conditions) > 1:
            del conditions[random.integers(len(conditions))]
            parent = Rule(tuple(conditions))
            proposals[parent] = seeds[parent] = table.covered(parent)
    shorter = [rule for rule in rewrites(rules, table) if len(rule.conditions) <= max_conditions]
    for place in random.permutation(len(shorter))[:_MOST_REWRITES].tolist():
        proposals[shorter[place]] = table.covered(shorter[place])
    proposals.update(search.proposals(list(seeds.items())).items())
    return proposals | {line: table.line_values(line) for line in _lines(table, search, in_use, random)}


def _lines(table: Table, search: Search, in_use: Columns, random: np.random.Generator) -> list[Line]:
    """Those of the numbers that split best, and some others: a line may tell only beside its near twins."""
    gains = search.root_gains.tolist()
    ranked = sorted(table.lines, key=lambda slot: -gains[table.column_of[slot, WHOLE]])
    allowed = (slot for slot in ranked if gains[table.column_of[slot, WHOLE]] > 0)
    lines = [line for slot in allowed for line in table.lines[slot] if line not in in_use]
    best, others = lines[:_BEST_LINES], lines[_BEST_LINES:]
    return best + [others[place] for place in random.permutation(len(others))[:_OTHER_LINES].tolist()]
