"""Derivative-free search of the unit cube: coupled simulated annealing, then Nelder-Mead."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from learners.core.arrays import Floats

CHAINS = 5

_FIRST_REACH = 0.5
_FIRST_TEMPERATURE, _TEMPERATURE_CHANGE = 0.01, 0.05
_WANTED_VARIANCE = 0.99 * (CHAINS - 1) / CHAINS**2
_SIMPLEX_SIZE = 0.08

Cost = Callable[[Floats], float]


def search(cost: Cost, start: Floats, evaluations: int, generator: np.random.Generator) -> Floats:
    """The best point found. Two thirds of the evaluations anneal, and the rest refine."""
    rounds = max(2 * evaluations // (3 * CHAINS), 1)
    return refine(cost, anneal(cost, start, rounds, generator), evaluations - rounds * CHAINS)


def anneal(cost: Cost, start: Floats, rounds: int, generator: np.random.Generator) -> Floats:
    """Xavier-de-Souza, Suykens, Vandewalle and Bolle, "Coupled Simulated Annealing", with variance control.

    The chains share one chance of a move uphill, which goes mostly to the worst of them. So that one
    explores while the others descend. One chain begins at `start` and the others at random.
    """
    points = np.vstack([start, generator.random((CHAINS - 1, len(start)))])
    costs = np.array([cost(point) for point in points])
    best, least, temperature = points[costs.argmin()].copy(), costs.min(), _FIRST_TEMPERATURE
    for turn in range(1, rounds):
        chances = np.exp((costs - costs.max()) / temperature)
        chances /= chances.sum()
        moved = points + _FIRST_REACH / turn * generator.standard_cauchy(points.shape)
        for chain, point in enumerate(1 - np.abs(moved % 2 - 1)):
            value = cost(point)
            if value < least:
                best, least = point, value
            if value <= costs[chain] or generator.random() < chances[chain]:
                points[chain], costs[chain] = point, value
        temperature *= 1 + (_TEMPERATURE_CHANGE if chances.var() > _WANTED_VARIANCE else -_TEMPERATURE_CHANGE)
    return np.asarray(best)


def refine(cost: Cost, start: Floats, evaluations: int) -> Floats:
    if evaluations <= len(start):
        return start
    inwards = np.where(start < 0.5, _SIMPLEX_SIZE, -_SIMPLEX_SIZE)
    options = {"maxfev": evaluations, "initial_simplex": np.vstack([start, start + np.diag(inwards)])}
    bounds = [(0, 1)] * len(start)
    return np.asarray(minimize(cost, start, method="Nelder-Mead", bounds=bounds, options=options).x)
