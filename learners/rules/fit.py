"""Refitting one contender's terms to the buffer.

    minimise   2 loss + sum over terms of (price + ridge * log(1 + |weights|^2))   within the budget

The penalty on weights is concave, as in reweighted RDA, so a strong effect is not spread over similar rules.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from learners.core.arrays import Counts, Flags, Floats, Slots
from learners.core.losses import SQUARED
from learners.core.terms import Line, Rule, Term, Terms, slots_of
from learners.rules.design import Design
from learners.rules.objective import Objective
from learners.rules.prices import Prices, Temper
from learners.rules.proposals import Columns, propose
from learners.rules.refine import refined
from learners.rules.rewrite import plainer, variants
from learners.rules.search import EVERYWHERE, Search
from learners.rules.stepwise import Budget, Stepwise
from learners.rules.table import Table

_INTERCEPT_RIDGE = 0.05
_LEAST_NOISE = 1e-3
_MOST_REFINED, _POLISHES = 8, 3
_REGRESSION_RIDGE = 4.0
_KNEE = 2.0
# A term in use pays less, so that the list does not flap.
_INCUMBENCY = 0.75
_SHORT_LIST, _MOST_VARIANTS = 10, 80
_SMALL_LOSS = 300.0


class Problem(NamedTuple):
    """`groups` is each slot's, if the budget counts them."""

    table: Table
    loss: int
    targets: Floats
    weights: Floats
    budget: Budget
    groups: Slots
    max_conditions: int
    random: np.random.Generator


class Fit:
    """Term 0 is the rule that always holds, and rules come before lines. `weights` has a row for each."""

    def __init__(self, problem: Problem, temper: Temper, terms: Terms, weights: Floats) -> None:
        self._problem, self._table = problem, problem.table
        self._prices = Prices(problem.table, temper.bar)
        self._ridge = temper.ridge * (_REGRESSION_RIDGE if problem.loss == SQUARED else 1.0)
        self._centre, self._unit = _location(problem)
        targets = (problem.targets - self._centre) / self._unit
        self._objective = Objective(problem.loss, targets, problem.weights, weights.shape[1])
        weights = weights / self._unit
        weights[0] -= self._centre / self._unit
        self._columns: Columns = {}
        self._adopt(self._with_todays_lines([EVERYWHERE, *terms.items], weights.clip(-100, 100)))

    def result(self) -> tuple[Terms, Floats]:
        """The terms, and their weights after the intercepts."""
        self._turn_round()
        shares = self._problem.weights / self._problem.weights.sum()
        means = self._design.sums(shares[:, None])[1:, 0]
        squares = [
            mean if isinstance(term, Rule) else (np.square(self._columns[term]) * shares).sum()
            for term, mean in zip(self._terms[1:], means, strict=True)
        ]
        weights = self._weights * self._unit
        weights[0] += self._centre
        return Terms(self._terms[1:], means, np.sqrt(np.maximum(squares - means * means, 0))), weights

    def improve(self) -> float:
        """Refine, propose and select once. Returns the fall in cost, as a share of the loss."""
        self._weigh_rows()
        before = self._cost()
        self._refine()
        self._select(self._proposals(self._allowed()))
        return (before - self._cost()) / (self._objective.value + _SMALL_LOSS)

    def simplify(self) -> None:
        """Look for a plainer form of a short list."""
        rules = self._rules()
        if len(rules) <= _SHORT_LIST and (found := variants(rules, self._table)[:_MOST_VARIANTS]):
            self._select({rule: self._table.covered(rule) for rule in found}, afresh=True)
            self._refine()

    def exchange_group(self) -> "Fit":
        """If the budget of groups is full, the better of this fit and one with a group exchanged."""
        used = sorted(self._used_groups())
        if len(used) != self._problem.budget.groups:
            return self
        leaving = used[self._problem.random.integers(len(used))]
        trial = copy.copy(self)
        trial._objective, trial._columns = copy.deepcopy(self._objective), dict(self._columns)
        weighted = zip(self._terms, self._weights, strict=True)
        trial._adopt({term: weights for term, weights in weighted if leaving not in self._groups_of(term)})
        trial._select({})
        for _ in range(2):
            trial._select(trial._proposals(trial._allowed(leaving)))
        return trial if trial._cost() < self._cost() else self

    def _with_todays_lines(self, terms: list[Term], weights: Floats) -> dict[Term, Floats]:
        """Bounds and scales follow the buffer; slopes stay."""
        weighted: dict[Term, Floats] = {}
        for term, own in zip(terms, weights, strict=True):
            if isinstance(term, Rule):
                weighted[term] = own
            elif lines := self._table.lines.get(term.slot):
                line = min(lines, key=lambda line: abs(line.high - term.high) + abs(line.low - term.low))
                if 0.01 < term.factor / line.factor < 100:
                    weighted[line] = own * (term.factor / line.factor)
                    weighted[EVERYWHERE] += own * (term.factor * (line.centre - term.centre))
        return weighted

    def _turn_round(self) -> None:
        """A lone condition and its opposite make the same model, so take the one that reads better."""
        weighted = dict(zip(self._terms, self._weights, strict=True))
        for rule in self._rules():
            if (turned := plainer(rule, len(self._columns[rule]), self._table)) not in weighted:
                weighted[turned] = -weighted.pop(rule)
                weighted[EVERYWHERE] = weighted[EVERYWHERE] - weighted[turned]
        if weighted.keys() != self._columns.keys():
            self._adopt(weighted)

    def _adopt(self, weighted: dict[Term, Floats]) -> None:
        self._list(weighted)
        self._objective.move_to(self._design.scores(self._weights))

    def _list(self, weighted: dict[Term, Floats]) -> None:
        self._terms = _in_order(weighted)
        self._weights = np.array([weighted[term] for term in self._terms])
        self._design = self._design_of(self._terms)
        self._columns = {term: self._columns[term] for term in self._terms}

    def _design_of(self, terms: list[Term]) -> Design:
        table, columns = self._table, self._columns
        for term in terms:
            if term not in columns:
                columns[term] = table.covered(term) if isinstance(term, Rule) else table.line_values(term)
        covers = [columns[term] for term in terms if isinstance(term, Rule)]
        return Design(covers, [columns[term] for term in terms[len(covers) :]], table.n_rows)

    def _weigh_rows(self) -> None:
        """Scale the rows' weights so that a term of pure noise gains about 1."""
        objective, weights = self._objective, self._problem.weights
        squares = np.square(objective.gradients / objective.weights[:, None]).sum(axis=1) + 1e-12
        weighted = weights * squares
        scale = weighted.sum() / (weights * weighted).sum()
        if self._problem.loss == SQUARED:
            unfitted = max(1 - 2 * len(self._terms) / (scale * weights.sum()), 0.1)
            scale /= min(max(weighted.sum() / weights.sum() / unfitted, _LEAST_NOISE), 1.0)
        objective.weights = weights * scale
        objective.move_to(objective.scores)

    def _cost(self) -> float:
        return self._smooth_cost(self._weights) + sum(map(self._prices.of_term, self._terms))

    def _smooth_cost(self, weights: Floats) -> float:
        squares = np.square(weights).sum(axis=1).tolist()
        penalty = self._ridge * _KNEE * sum(math.log1p(square / _KNEE) for square in squares[1:])
        return self._objective.value + penalty + _INTERCEPT_RIDGE * float(squares[0])

    def _ridges(self, weights: Floats) -> Floats:
        ridges: Floats = self._ridge / (1 + np.square(weights).sum(axis=1) / _KNEE)
        ridges[0] = _INTERCEPT_RIDGE
        return ridges

    def _groups_of(self, term: Term) -> frozenset[int]:
        return frozenset(self._problem.groups[slots_of(term)].tolist())

    def _used_groups(self) -> frozenset[int]:
        return frozenset().union(*map(self._groups_of, self._terms if self._problem.budget.groups else ()))

    def _allowed(self, barred: int = -1) -> Flags:
        """Which columns a new term may read."""
        table, most = self._table, self._problem.budget.groups
        if most is None:
            return np.ones(len(table.spans), np.bool_)
        groups = self._problem.groups[[*(number.slot for number in table.numbers), *table.indicators]]
        used = self._used_groups()
        allowed: Flags = np.isin(groups, list(used)) if len(used) >= most else groups != barred
        return allowed

    def _rules(self) -> list[Rule]:
        """Those in use, in random order."""
        rules = [term for term in self._terms[1:] if isinstance(term, Rule)]
        return [rules[place] for place in self._problem.random.permutation(len(rules)).tolist()]

    def _refine(self) -> None:
        weighted, changed = dict(zip(self._terms, self._weights, strict=True)), False
        for rule in self._rules()[:_MOST_REFINED]:
            better = refined(rule, weighted[rule], self._table, self._objective, self._prices)
            if better not in weighted:
                weighted[better] = weights = weighted.pop(rule)
                self._columns[better] = rows = self._table.covered(better)
                moves = np.zeros(self._table.n_rows, np.int8)
                moves[rows] = 1
                moves[self._columns[rule]] -= 1
                moved = np.flatnonzero(moves).astype(np.int32)
                self._objective.shift(moved, moves[moved, None] * weights)
                changed = True
        if changed:
            self._list(weighted)

    def _proposals(self, allowed: Flags) -> Columns:
        problem, objective = self._problem, self._objective
        slopes = np.concatenate([objective.gradients, objective.curvatures], axis=1)
        search = Search(self._table, slopes, self._prices, self._ridge, allowed, problem.max_conditions)
        return propose(
            self._table, search, self._columns, self._rules(), problem.max_conditions, problem.random
        )

    def _select(self, proposals: Columns, *, afresh: bool = False) -> None:
        before, old = self._cost(), dict(zip(self._terms, self._weights, strict=True))
        self._columns = proposals | self._columns
        terms = _in_order({**old, **proposals})
        stepwise = self._stepwise(terms, old, afresh)
        budget = self._problem.budget
        groups = list(map(self._groups_of, terms)) if budget.groups else []
        stepwise.select(budget, groups, _rivals(terms), len(proposals))
        if afresh:
            stepwise.reselect(budget, groups, _rivals(terms))
        chosen = [term for term, wanted in zip(terms, stepwise.chosen.tolist(), strict=True) if wanted]
        self._adopt(dict(zip(chosen, stepwise.weights, strict=True)))
        self._polish(stepwise)
        if not self._cost() <= before + (0 if afresh else _slack(old, chosen)):
            # The quadratic model was wrong, as it can be far from the present weights.
            self._adopt(old)
            self._polish(self._stepwise(self._terms, old))

    def _stepwise(self, terms: list[Term], old: dict[Term, Floats], afresh: bool = False) -> Stepwise:
        design, objective, size = self._design_of(terms), self._objective, len(terms)
        in_use = np.array([term in old for term in terms])
        weights = np.zeros((size, self._weights.shape[1]))
        weights[in_use] = [old[term] for term in terms if term in old]
        matrices = np.zeros((weights.shape[1], size + 1, size + 1))
        for matrix, curvatures in zip(matrices, np.ascontiguousarray(objective.curvatures.T), strict=True):
            design.gram(curvatures, matrix)
        prices, ridges = np.array(list(map(self._prices.of_term, terms))), self._ridges(weights)
        if afresh:
            # A rule that would stand in for others gets weights as large as theirs, and so as low a ridge.
            ridges[~in_use] = ridges[in_use][1:].mean()
        else:
            prices[in_use] *= _INCUMBENCY
        return Stepwise(matrices, design.sums(objective.gradients), weights, ridges, in_use, prices)

    def _polish(self, stepwise: Stepwise) -> None:
        """Newton steps with the curvatures that selection used."""
        objective, cost = self._objective, self._smooth_cost(self._weights)
        for _ in range(_POLISHES):
            gradient = (
                self._design.sums(objective.gradients) + self._ridges(self._weights)[:, None] * self._weights
            )
            step = stepwise.newton_step(gradient)
            if -(step * gradient).sum() < 1:
                return
            scores, change = objective.scores, self._design.scores(step)
            for length in (1.0, 0.3, 0.05, 0.0):
                objective.move_to(scores + length * change)
                if (new := self._smooth_cost(self._weights + length * step)) <= cost:
                    break
            self._weights, cost = self._weights + length * step, new


def _slack(old: dict[Term, Floats], chosen: list[Term]) -> float:
    """Selection also counts each term's freedom, which the cost leaves out."""
    return 5.0 + 3.0 * len(old.keys() - chosen)


def _in_order(terms: dict[Term, Floats]) -> list[Term]:
    return sorted(terms, key=lambda term: isinstance(term, Line))


def _rivals(terms: list[Term]) -> Counts:
    """For each term, the other line of the same feature, or -1."""
    rivals = np.full(len(terms), -1)
    first: dict[int, int] = {}
    for place, term in enumerate(terms):
        if isinstance(term, Line) and (other := first.setdefault(term.slot, place)) != place:
            rivals[place], rivals[other] = other, place
    return rivals


def _location(problem: Problem) -> tuple[float, float]:
    if problem.loss != SQUARED:
        return 0.0, 1.0
    mean = float(np.average(problem.targets, weights=problem.weights))
    spread = math.sqrt(np.average(np.square(problem.targets - mean), weights=problem.weights))
    return mean, max(spread, 1e-12 * abs(mean), 1e-60)
