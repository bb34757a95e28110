"""The paper's method, and the convex sparse group lasso that it is built from.

With J(z) = min(z / tau, 1), the budget is relaxed to

    sum_j J(|x_j|) <= features        sum_g J(|x_g|) <= groups

J is a difference of convex functions. A DC step replaces its concave part by a tangent: whatever is above
tau costs 1 and is free to move, and the rest shares what is left of the budget as a sparse group lasso.
"""

from collections.abc import Iterable

import numpy as np

from learners.core.arrays import Counts, Floats
from learners.sparse_group.budget import Budget, group_norms, top
from learners.sparse_group.problem import CLOSE, Fit, Problem
from learners.sparse_group.projection import Constraint, whole

_MOST_DC_STEPS = 50
_LEAST_PROGRESS = 1e-6


def dc_steps(
    problem: Problem, columns: Counts, budget: Budget, taus: Iterable[float], tolerance: float
) -> Fit:
    """Algorithm 1 from zero at each tau in turn, then a refit of the largest features within the budget."""
    groups = np.unique(problem.groups[columns], return_inverse=True)[1]
    fit = Fit(
        columns, np.vstack([np.zeros((len(columns), problem.n_outputs)), problem.empty.coefficients]), 0
    )
    # Half of the work is left for what follows.
    floor = problem.allowance / 2 if problem.allowance < np.inf else 0
    for tau in taus:
        objective, constraint = np.inf, tangent(fit.sizes, groups, budget, tau)
        for _ in range(_MOST_DC_STEPS):
            fit = problem.solve(columns, fit, tolerance, constraint)
            solved, constraint = constraint, tangent(fit.sizes, groups, budget, tau)
            settled = (solved.bound_features == constraint.bound_features).all() and (
                solved.bound_groups == constraint.bound_groups
            ).all()
            if settled or fit.objective > objective * (1 - _LEAST_PROGRESS) or problem.allowance < floor:
                break
            objective = fit.objective
        if problem.allowance < floor or budget.holds(groups[fit.sizes > 0]):
            break
    return problem.solve(columns[budget.largest(fit.sizes, groups)], fit, CLOSE)


def tangent(sizes: Floats, groups: Counts, budget: Budget, tau: float) -> Constraint:
    """The convex constraint of a DC step from a point with these feature sizes."""
    norms = group_norms(sizes, groups)
    # After tau falls, more may be above it than the budget holds. Only the largest go free.
    free_groups = top(norms - tau, budget.groups)
    free = top((sizes - tau) * free_groups[groups], budget.features)
    l1_radius = tau * (budget.features - int(free.sum()))
    return Constraint(groups, ~free, ~free_groups, l1_radius, tau * (budget.groups - int(free_groups.sum())))


def sparse_group_lasso(problem: Problem, start: Fit, budget: Budget) -> Fit:
    """The convex fit within the settings' radii, solved again on its largest features if over budget."""
    radii = problem.radius(problem.params.l1_radius), problem.radius(problem.params.group_radius)
    fit = problem.solve(problem.columns, start, None, whole(problem.groups, *radii))
    if budget.holds(problem.groups[fit.sizes > 0]):
        return fit
    columns = np.flatnonzero(budget.largest(fit.sizes, problem.groups))
    return problem.solve(columns, fit, None, whole(problem.groups[columns], *radii))
