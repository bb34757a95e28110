"""One refit, in each variant."""

import math

import numpy as np
from scipy.special import chdtri

from learners.core.arrays import Floats
from learners.sparse_group.budget import Budget, top
from learners.sparse_group.dc import dc_steps, sparse_group_lasso
from learners.sparse_group.exchange import MARGIN, Exchange
from learners.sparse_group.problem import CLOSE, ROUGH, Fit, Problem

_FIRST_TAU, _TAU_RATIO = 0.5, 0.6
_FEWEST_CANDIDATES, _CANDIDATES_PER_PLACE = 256, 4
# The chance that any noise feature pays the price, at an evidence of 1.
_FALSE_ALARM = 0.002


def select(problem: Problem, budget: Budget, earlier: Floats) -> Fit:
    """The best fit found within the budget. `earlier` holds the weights being served."""
    params = problem.params
    if not len(problem.columns):
        return problem.empty
    if params.variant == "convex":
        return sparse_group_lasso(problem, problem.resume(earlier), budget)
    if params.variant == "paper" and min(budget) < math.inf:
        fit = dc_steps(problem, problem.columns, budget, [params.tau], CLOSE)
    else:
        fit = _search(problem, budget, problem.resume(earlier))
    return problem.solve(fit.columns, fit, None)


def _search(problem: Problem, budget: Budget, incumbent: Fit) -> Fit:
    exchange = Exchange(problem, budget, _price(problem, budget))
    if min(budget) < math.inf:
        places = budget.features if budget.features < math.inf else len(incumbent.columns)
        likely = top(problem.gains(problem.empty), max(_FEWEST_CANDIDATES, _CANDIDATES_PER_PLACE * places))
        likely[incumbent.columns] = True
        fresh = dc_steps(problem, np.flatnonzero(likely), budget, _falling(problem.params.tau), ROUGH)
        if exchange.cost(fresh) < exchange.cost(incumbent) - MARGIN:
            incumbent = fresh
    return exchange.improve(incumbent)


def _price(problem: Problem, budget: Budget) -> float:
    """In nats. Twice the gain of a noise feature is chi-squared, with a degree per free output."""
    evidence = problem.params.evidence
    if evidence is None:
        evidence = float(budget.features == math.inf)
    noise = chdtri(max(problem.n_outputs - 1, 1), _FALSE_ALARM / len(problem.columns)) / 2
    return evidence * float(noise)


def _falling(tau: float) -> list[float]:
    """From zero a small tau picks features greedily; a large one is the convex problem, which does not."""
    n_falls = max(math.ceil(math.log(tau / _FIRST_TAU, _TAU_RATIO)), 0)
    return [*(_FIRST_TAU * _TAU_RATIO**fall for fall in range(n_falls)), tau]
