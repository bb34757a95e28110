"""Reweighted l2-RDA exactly as published."""

import math
from typing import Any, NamedTuple

import numpy as np

from learners.core.arrays import Counts, Floats, Slots, with_outputs, with_room
from learners.core.jit import hot_loop, kernel
from learners.core.learner import Samples
from learners.core.losses import SQUARED
from learners.core.params import Setup
from learners.core.records import Records
from learners.core.snapshot import State, StateReader
from learners.rda.averaging import (
    Averaging,
    ends_step,
    mean_factor,
    squared_norm,
    table_row,
    table_rows,
    take_sample,
)
from learners.rda.params import ReweightedRdaParams


class _Tables(NamedTuple):
    sums: Floats
    iterate: Floats
    totals: Records


class _Settings(NamedTuple):
    loss: int
    batch_size: int
    l2: float
    epsilon: float
    cut: float
    tolerance: float


class PaperRda(Averaging):
    """Algorithm 1 of Jumutc and Suykens, "Reweighted l2-Regularized Dual Averaging Approach for Highly
    Sparse Stochastic Learning". With g the mean of all subgradients and theta starting at 1, each step sets

        w_j = -g_j / (l2 + theta_j)        theta_j = 1 / (|w_j|^2 + epsilon)

    The bias is the weight of a constant feature. Weights up to `cut` are served as zero, and go on learning.
    Every theta moves in every step, so a step visits every feature.

    >>> from learners import Model
    >>> model = Model({"learner": "reweighted-rda", "params": {"variant": "paper"}})
    >>> x = np.random.default_rng(0).normal(size=(2000, 20))
    >>> model.fit(x, x[:, 3] > x[:, 7])
    >>> sorted(feature.name for feature in model.active_features())
    ['3', '7']
    """

    def __init__(self, setup: Setup) -> None:
        params = setup.params
        assert isinstance(params, ReweightedRdaParams)
        super().__init__(setup, params.batch_size)
        self._max_steps = params.max_steps
        self._settings = _Settings(
            self._loss, params.batch_size, params.l2, params.epsilon, params.cut, params.tolerance
        )
        self._iterate: Floats = np.zeros((1, 1))
        self._converged = False

    def fit(self, scaled: Samples, raw: Samples) -> None:
        for order in self._draws(len(scaled.targets), self._max_steps):
            self._learn(scaled, order, may_stop=True)
            if self._converged:
                break

    def report(self) -> dict[str, Any]:
        return {"steps": self._steps, "converged": self._converged}

    def add_features(self, n_features: int) -> None:
        super().add_features(n_features)
        self._iterate = with_room(self._iterate, n_features + 1)

    def add_outputs(self, n_outputs: int) -> None:
        super().add_outputs(n_outputs)
        self._iterate = with_outputs(self._used(self._iterate), n_outputs)

    def keep_features(self, slots: Slots) -> None:
        super().keep_features(slots)
        self._iterate = self._iterate[table_rows(slots)]

    def dump(self) -> State:
        return {**super().dump(), "iterate": self._used(self._iterate), "converged": self._converged}

    def restore(self, state: StateReader) -> None:
        super().restore(state)
        self._iterate = state.array("iterate", np.float64, self._sums.shape, -1e100, 1e100)
        self._converged = state.value("converged", bool)

    def _learn(self, rows: Samples, order: Counts, may_stop: bool = False) -> Floats:
        tables = _Tables(self._used(self._sums), self._used(self._iterate), self._totals)
        scores, self._converged = _learn(tables, self._settings, rows, order, self._converged, may_stop)
        return scores

    def _linear_tables(self) -> tuple[Floats, ...]:
        return self._sums, self._iterate

    def _serve(self) -> Floats:
        return _sparsify(self._used(self._iterate), self._settings.cut)


@kernel
def _learn(
    tables: _Tables, settings: _Settings, rows: Samples, order: Counts, converged: bool, may_stop: bool
) -> tuple[Floats, bool]:
    sums, iterate, totals = tables.sums, tables.iterate, tables.totals[0]
    served = np.zeros((len(order), sums.shape[1]))
    scores, pull, moves = np.empty(sums.shape[1]), np.empty(sums.shape[1]), np.empty(len(sums))
    for i, row in enumerate(order):
        _score_row(iterate, settings.cut, rows, row, scores, served[i])
        if not rows.weights[row]:
            continue
        reach = _reach(iterate, settings, rows, row) if settings.loss == SQUARED else 0.0
        if take_sample(totals, settings.loss, scores, rows, row, reach, pull):
            for k in range(len(pull)):
                sums[0, k] += pull[k]
                residual = pull[k]
                for entry in range(rows.indptr[row], rows.indptr[row + 1]):
                    sums[table_row(rows, entry), k] += residual * rows.values[np.uint64(entry)]
        if ends_step(totals, settings.batch_size):
            # From w = 0, an epsilon of 1 gives the first step its theta of 1.
            epsilon = 1.0 if totals.samples == settings.batch_size else settings.epsilon
            _step(sums, iterate, mean_factor(totals), settings.l2, epsilon, moves)
            converged = _sum_is_within(moves, settings.tolerance * settings.tolerance)
            if converged and may_stop:
                break
    return served, converged


@hot_loop
def _score_row(iterate: Floats, cut: float, rows: Samples, row: int, scores: Floats, served: Floats) -> None:
    """Write the row's scores under all weights, and under those that survive the cut."""
    entries = range(rows.indptr[row], rows.indptr[row + 1])
    if len(scores) == 1:
        # One output keeps its sums in registers, which is twice as fast.
        score = iterate[0, 0]
        served_score = score if abs(score) > cut else 0.0
        for entry in entries:
            weight, value = iterate[table_row(rows, entry), 0], rows.values[np.uint64(entry)]
            score += weight * value
            served_score += weight * value * (abs(weight) > cut)
        scores[0], served[0] = score, served_score
        return
    for k in range(len(scores)):
        scores[k] = 0.0
    _add_scores(iterate, 0, 1.0, cut, scores, served)
    for entry in entries:
        _add_scores(iterate, table_row(rows, entry), rows.values[entry], cut, scores, served)


@hot_loop
def _add_scores(iterate: Floats, j: int, value: float, cut: float, scores: Floats, served: Floats) -> None:
    served_value = value if _survives(iterate, j, cut) else 0.0
    for k in range(len(scores)):
        scores[k] += iterate[j, k] * value
        served[k] += iterate[j, k] * served_value


@hot_loop
def _step(sums: Floats, iterate: Floats, to_mean: float, l2: float, epsilon: float, moves: Floats) -> None:
    """Lines 6 and 7 of Algorithm 1. `moves` gets each feature's squared change."""
    if sums.shape[1] == 1:
        # The same arithmetic as below, in a loop that compiles to vector code.
        flat_sums, flat = sums.reshape(-1), iterate.reshape(-1)
        for j in range(len(flat)):
            weight = flat_sums[j] * to_mean * _rate(flat[j] * flat[j], l2, epsilon)
            moves[j] = (weight - flat[j]) * (weight - flat[j])
            flat[j] = weight
        return
    for j in range(len(sums)):
        rate, move = _rate(squared_norm(iterate, j), l2, epsilon), 0.0
        for k in range(sums.shape[1]):
            weight = sums[j, k] * to_mean * rate
            move += (weight - iterate[j, k]) * (weight - iterate[j, k])
            iterate[j, k] = weight
        moves[j] = move


@hot_loop
def _rate(square: float, l2: float, epsilon: float) -> float:
    """1 / (l2 + theta), with one division."""
    return (square + epsilon) / (l2 * (square + epsilon) + 1)


@hot_loop
def _reach(iterate: Floats, settings: _Settings, rows: Samples, row: int) -> float:
    reach = _rate(squared_norm(iterate, 0), settings.l2, settings.epsilon)
    for entry in range(rows.indptr[row], rows.indptr[row + 1]):
        rate = _rate(squared_norm(iterate, table_row(rows, entry)), settings.l2, settings.epsilon)
        reach += rate * rows.values[np.uint64(entry)] * rows.values[np.uint64(entry)]
    return reach


@hot_loop
def _sum_is_within(terms: Floats, limit: float) -> bool:
    total = 0.0
    for term in terms:
        total += term
        if total > limit:
            return False
    return True


@hot_loop
def _survives(iterate: Floats, j: int, cut: float) -> bool:
    return (abs(iterate[j, 0]) if iterate.shape[1] == 1 else math.sqrt(squared_norm(iterate, j))) > cut


@kernel
def _sparsify(iterate: Floats, cut: float) -> Floats:
    served = np.zeros(iterate.shape)
    for j in range(len(iterate)):
        if _survives(iterate, j, cut):
            for k in range(iterate.shape[1]):
                served[j, k] = iterate[j, k]
    return served
