"""Pegasos, the dense baseline."""

import math
from typing import NamedTuple

import numpy as np

from learners.core.arrays import Counts, Floats, Slots
from learners.core.jit import hot_loop, kernel
from learners.core.learner import Samples
from learners.core.losses import SQUARED
from learners.core.params import Setup
from learners.core.records import Record, as_table
from learners.core.snapshot import State, StateReader
from learners.rda.averaging import Totals, ends_step, mean_factor, squared_norm, take_sample
from learners.rda.baseline_params import PegasosParams
from learners.rda.lazy import (
    LazyAveraging,
    Rule,
    Tables,
    active_square,
    add_row,
    all_weights,
    current_step,
    score_row,
)

_LEAST_SHRINKAGE = 1e-4


class _Ball(Record):
    shrinkage: float
    """The product of the projections so far."""
    squared_norm: float
    """Of the sums."""


class _Settings(NamedTuple):
    loss: int
    batch_size: int
    l2: float


class Pegasos(LazyAveraging):
    """Shalev-Shwartz, Singer and Srebro, "Pegasos: Primal Estimated sub-GrAdient SOlver for SVM". Step t is

        w = (1 - 1 / t) w - g_t / (l2 t)

    and then a projection onto the ball that holds the optimum, of radius 1 / sqrt(l2) (times the largest
    target in regression). Unrolled, w is the sum of the subgradients over l2 t, and a projection only
    changes one common factor.

    >>> from learners import Model
    >>> model = Model({"learner": "pegasos"})
    >>> x = np.random.default_rng(0).normal(size=(2000, 20))
    >>> _ = model.learn_many(x, x[:, 3] > x[:, 7])
    >>> model.predict_one({"3": 1.0}).prediction, model.n_active
    (True, 20)
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        assert isinstance(setup.params, PegasosParams)
        self._settings = _Settings(self._loss, setup.params.batch_size, setup.params.l2)
        self._ball = _Ball.of_table(np.array([1.0, 0.0]))

    def add_outputs(self, n_outputs: int) -> None:
        super().add_outputs(n_outputs)
        _fold(self._tables, self._ball[0])

    def keep_features(self, slots: Slots) -> None:
        super().keep_features(slots)
        _fold(self._tables, self._ball[0])

    def retarget(self, ratio: float, moved: float) -> None:
        super().retarget(ratio, moved)
        _fold(self._tables, self._ball[0])

    def dump(self) -> State:
        return {**super().dump(), "ball": as_table(self._ball)[0]}

    def restore(self, state: StateReader) -> None:
        super().restore(state)
        self._ball = _Ball.of_table(state.array("ball", np.float64, (_Ball.width(),), 0))
        state.require(_LEAST_SHRINKAGE <= self._ball["shrinkage"][0] <= 1, "ball")

    def _fade(self, factor: float) -> None:
        super()._fade(factor)
        _fold(self._tables, self._ball[0])

    def _learn(self, rows: Samples, order: Counts) -> Floats:
        return _learn(self._tables, self._ball[0], self._settings, rows, order)

    def _serve(self) -> Floats:
        return _serve(self._tables, self._ball[0], self._settings)


@hot_loop
def _rule(totals: Totals, ball: _Ball, settings: _Settings) -> Rule:
    rate = ball.shrinkage * mean_factor(totals) / settings.l2
    return Rule(current_step(totals, settings.batch_size), rate, 0.0)


@kernel
def _learn(tables: Tables, ball: _Ball, settings: _Settings, rows: Samples, order: Counts) -> Floats:
    scores, pull = np.zeros((len(order), tables.sums.shape[1])), np.empty(tables.sums.shape[1])
    for i, row in enumerate(order):
        rule = _rule(tables.totals[0], ball, settings)
        score_row(tables, rule, rows, row, scores[i])
        if not rows.weights[row]:
            continue
        reach = 0.0
        if settings.loss == SQUARED:
            reach = active_square(tables, rule, rows, row) / settings.l2
        if take_sample(tables.totals[0], settings.loss, scores[i], rows, row, reach, pull):
            for k in range(len(pull)):
                pull[k] /= ball.shrinkage
            growth = add_row(tables, settings.batch_size, rule.step, rows, row, pull)
            ball.squared_norm = max(ball.squared_norm + growth, 0.0)
        if ends_step(tables.totals[0], settings.batch_size):
            norm = _rule(tables.totals[0], ball, settings).rate * math.sqrt(ball.squared_norm)
            radius = tables.totals[0].largest_target / math.sqrt(settings.l2)
            if norm > radius:
                ball.shrinkage *= radius / norm
                if ball.shrinkage < _LEAST_SHRINKAGE:
                    _fold(tables, ball)
    return scores


@kernel
def _fold(tables: Tables, ball: _Ball) -> None:
    """Move the common factor into the sums, and measure their norm afresh."""
    ball.squared_norm = 0.0
    for j in range(len(tables.sums)):
        for k in range(tables.sums.shape[1]):
            tables.sums[j, k] *= ball.shrinkage
            tables.held[j, k] *= ball.shrinkage
        ball.squared_norm += squared_norm(tables.sums, j)
    ball.shrinkage = 1.0


@kernel
def _serve(tables: Tables, ball: _Ball, settings: _Settings) -> Floats:
    return all_weights(tables, _rule(tables.totals[0], ball, settings))
