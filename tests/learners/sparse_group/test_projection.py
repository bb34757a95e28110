import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from learners.sparse_group.projection import Constraint, project, whole


def projected(point, constraint):
    result = point.copy()
    project(result, constraint)
    return result


def onto_ball(point, blocks, bound, radius):
    """Onto sum of the bound blocks' norms <= radius, by sorting."""
    norms = np.sqrt(np.bincount(blocks, (point**2).sum(axis=1), len(bound)))
    if norms[bound].sum() <= radius:
        return point
    ordered = np.sort(norms[bound])[::-1]
    threshold = ((ordered.cumsum() - radius) / np.arange(1, len(ordered) + 1)).max()
    factors = np.where(bound, np.maximum(1 - threshold / np.maximum(norms, 1e-300), 0), 1)
    return point * factors[blocks, None]


def dykstra(point, constraint):
    groups, features, bound_groups, l1_radius, group_radius = constraint
    x, first_rest, second_rest = point, 0, 0
    for _ in range(100_000):
        first = onto_ball(x + first_rest, np.arange(len(x)), features, l1_radius)
        first_rest = first_rest + x - first
        second = onto_ball(first + second_rest, groups, bound_groups, group_radius)
        second_rest = second_rest + first - second
        if abs(second - first).max() + abs(first - x).max() < 1e-11:
            return second
        x = second
    raise AssertionError("Dykstra's algorithm did not converge")


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 2**32),
    size=st.integers(1, 30),
    n_outputs=st.sampled_from([1, 3]),
    restricted=st.booleans(),
    l1_radius=st.sampled_from([0.0, 1.5, 3.0, 4.0, 8.0, math.inf]),
    group_radius=st.sampled_from([0.0, 1.0, 2.5, 6.0, math.inf]),
)
def test_it_agrees_with_dykstra(seed, size, n_outputs, restricted, l1_radius, group_radius):
    generator = np.random.default_rng(seed)
    groups = generator.integers(0, 5, size)
    # Rounding makes ties, zeros and whole groups of zeros.
    point = generator.normal(size=(size, n_outputs)).round(1) * (groups != 2)[:, None]
    share = 0.7 if restricted else 1
    bound = generator.random(size) < share, generator.random(5) < share
    constraint = Constraint(groups, *bound, l1_radius, group_radius)
    np.testing.assert_allclose(projected(point, constraint), dykstra(point, constraint), atol=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_with_both_constraints_binding_it_agrees_with_a_general_solver(seed):
    groups, point = np.arange(12) // 4, np.random.default_rng(seed).uniform(1, 2, 12)

    def group_sum(x):
        return np.sqrt(np.bincount(groups, x**2)).sum()

    limits = [
        {"type": "ineq", "fun": lambda x: 3.6 - x.sum()},
        {"type": "ineq", "fun": lambda x: 2 - group_sum(x)},
    ]
    expected = minimize(
        lambda x: ((x - point) ** 2).sum() / 2,
        np.full(12, 0.1),
        jac=lambda x: x - point,
        bounds=[(0, None)] * 12,
        constraints=limits,
        method="SLSQP",
        options={"ftol": 1e-14, "maxiter": 500},
    ).x
    result = projected(point[:, None], whole(groups, 3.6, 2.0))[:, 0]
    assert (result.sum(), group_sum(result)) == pytest.approx((3.6, 2.0))
    np.testing.assert_allclose(result, expected, atol=1e-6)


def test_the_papers_instance():
    point = np.random.default_rng(0).uniform(-50, 50, (100, 1))
    radius = 5 * math.log(100)
    constraint = whole(np.arange(100) // 10, math.sqrt(10) / 2 * radius, radius)
    np.testing.assert_allclose(projected(point, constraint), dykstra(point, constraint), atol=1e-8)


def test_rows_beyond_the_groups_are_free():
    result = projected(np.array([[3.0], [-4.0], [7.0]]), whole(np.array([0, 0]), group_radius=1.0))
    np.testing.assert_allclose(result[:, 0], [0.6, -0.8, 7])
