"""The sparse group lasso projection against ADMM and Dykstra's algorithm.

`python -m benchmarks.papers.projections` runs this timed part alone.
"""

import math
import time
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from benchmarks.report import print_table
from learners.core.arrays import Floats
from learners.sparse_group.projection import Constraint, project, whole

_GROUPS = 10
_ACCURACY = 1e-3
_MOST_ITERATIONS = 100_000
_PATIENCE_SECONDS = 10

Method = Callable[[Floats, Constraint], Iterator[Floats]]


def run() -> None:
    print_table(
        f"Projection: CPU milliseconds, the rivals stopping within {_ACCURACY:g} of the answer",
        ["p", "radii", "bisection", "ADMM", "ratio", "Dykstra", "ratio"],
        (_timing_row(10**power, tight) for tight in (False, True) for power in range(2, 7)),
    )
    print_table(
        "Projection: largest distance from ADMM run until it stands still, over 5 vectors",
        ["p", "distance"],
        ([size, f"{max(_distance(size, seed) for seed in range(5)):.0e}"] for size in (50, 100, 1000, 5000)),
    )


def _instance(size: int, seed: int, tight: bool) -> tuple[Floats, Constraint]:
    """With the usual radii only the l1 ball binds once p is large. `tight` makes both bind."""
    radius = 5 * math.log(size)
    groups = np.arange(size) * _GROUPS // size
    point = np.random.default_rng(seed).uniform(-50, 50, size)
    l1_radius = math.sqrt(_GROUPS) / 2 * radius
    if tight:
        radius = 0.8 * np.linalg.norm(_onto_l1_ball(point, l1_radius).reshape(_GROUPS, -1), axis=1).sum()
    return point, whole(groups, l1_radius, radius)


def _bisection(point: Floats, constraint: Constraint) -> Floats:
    projected = point[:, None].copy()
    project(projected, constraint)
    return projected[:, 0]


def _onto_l1_ball(point: Floats, radius: float) -> Floats:
    """Michelot's method in NumPy: linear time, and no code shared with the bisection."""
    sizes = left = np.abs(point)
    threshold = 0.0
    while (higher := (left.sum() - radius) / len(left)) > threshold:
        threshold, left = higher, left[left > higher]
    return np.asarray(np.copysign(np.maximum(sizes - threshold, 0), point))


def _onto_group_ball(point: Floats, radius: float) -> Floats:
    blocks = point.reshape(_GROUPS, -1)
    norms = np.sqrt(np.einsum("gj,gj->g", blocks, blocks))
    factors = _onto_l1_ball(norms, radius) / np.maximum(norms, 1e-300)
    return np.asarray((blocks * factors[:, None]).ravel())


def _admm(point: Floats, constraint: Constraint) -> Iterator[Floats]:
    """One copy of x in each ball, with the penalty adapted to balance the residuals."""
    x, first_dual, second_dual, penalty = point, np.zeros_like(point), np.zeros_like(point), 1.0
    while True:
        first = _onto_l1_ball(x + first_dual, constraint.l1_radius)
        second = _onto_group_ball(x + second_dual, constraint.group_radius)
        earlier, x = x, (point + penalty * (first - first_dual + second - second_dual)) / (1 + 2 * penalty)
        first_dual += x - first
        second_dual += x - second
        primal, dual = np.linalg.norm(2 * x - first - second), penalty * np.linalg.norm(x - earlier)
        change = 2.0 if primal > 10 * dual else 0.5 if dual > 10 * primal else 1.0
        if change != 1:
            penalty, first_dual, second_dual = penalty * change, first_dual / change, second_dual / change
        yield x


def _dykstra(point: Floats, constraint: Constraint) -> Iterator[Floats]:
    x, first_rest, second_rest = point, np.zeros_like(point), np.zeros_like(point)
    while True:
        first = _onto_l1_ball(x + first_rest, constraint.l1_radius)
        first_rest += x - first
        x = _onto_group_ball(first + second_rest, constraint.group_radius)
        second_rest += first - x
        yield x


def _seconds_to_reach(method: Method, point: Floats, constraint: Constraint, answer: Floats) -> float:
    """Infinite if patience runs out. Checking the distance is not counted."""
    seconds, iterates = 0.0, method(point, constraint)
    while seconds < _PATIENCE_SECONDS:
        start = time.process_time()
        x = next(iterates)
        seconds += time.process_time() - start
        if np.linalg.norm(x - answer) <= _ACCURACY:
            return seconds
    return math.inf


def _timing_row(size: int, tight: bool) -> list[str]:
    _bisection(*_instance(100, 0, tight))
    seconds = []
    for seed in range(max(min(10**5 // size, 20), 1)):
        point, constraint = _instance(size, seed, tight)
        start = time.process_time()
        answer = _bisection(point, constraint)
        own = time.process_time() - start
        seconds.append([own, *(_seconds_to_reach(m, point, constraint, answer) for m in (_admm, _dykstra))])
    own, *rivals = np.mean(seconds, axis=0).tolist()
    cells = [f"{size:,}", "tight" if tight else "usual", f"{1e3 * own:.3g}"]
    for rival in rivals:
        shown, sign = (rival, "") if rival < math.inf else (_PATIENCE_SECONDS, "over ")
        cells += [f"{sign}{1e3 * shown:,.1f}", f"{sign}{shown / own:,.0f}"]
    return cells


def _distance(size: int, seed: int) -> float:
    point, constraint = _instance(size, seed, tight=False)
    earlier = point
    for x in islice(_admm(point, constraint), _MOST_ITERATIONS):
        if np.linalg.norm(x - earlier) < 1e-12:
            break
        earlier = x
    return float(np.linalg.norm(x - _bisection(point, constraint)))


if __name__ == "__main__":
    run()
