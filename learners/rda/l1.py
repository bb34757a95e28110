"""Xiao's l1-regularised dual averaging."""

import math
from typing import NamedTuple

import numpy as np

from learners.core.arrays import Counts, Floats
from learners.core.jit import hot_loop, kernel
from learners.core.learner import Samples
from learners.core.losses import SQUARED
from learners.core.params import Setup
from learners.rda.averaging import Totals, ends_step, mean_factor, take_sample
from learners.rda.baseline_params import L1RdaParams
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


class _Settings(NamedTuple):
    loss: int
    batch_size: int
    l1: float
    step: float
    threshold: float


class L1Rda(LazyAveraging):
    """The enhanced l1-RDA of Xiao, "Dual Averaging Methods for Regularized Stochastic Learning and Online
    Optimization". With g the mean of all subgradients after t steps,

        w_j = -step sqrt(t) soft(g_j, l1 + threshold / sqrt(t))

    With several classes the threshold is on a feature's norm over them, which selects it for all at once.

    >>> from learners import Model
    >>> model = Model({"learner": "l1-rda"})
    >>> x = np.random.default_rng(0).normal(size=(2000, 20))
    >>> _ = model.learn_many(x, x[:, 3] > x[:, 7])
    >>> sorted(feature.name for feature in model.active_features())
    ['3', '7']
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        params = setup.params
        assert isinstance(params, L1RdaParams)
        self._settings = _Settings(self._loss, params.batch_size, params.l1, params.step, params.threshold)

    def _learn(self, rows: Samples, order: Counts) -> Floats:
        return _learn(self._tables, self._settings, rows, order)

    def _serve(self) -> Floats:
        return _serve(self._tables, self._settings)


@hot_loop
def _rule(totals: Totals, settings: _Settings) -> Rule:
    step, to_mean = current_step(totals, settings.batch_size), mean_factor(totals)
    root = math.sqrt(max(step - 1, 1))
    return Rule(step, settings.step * root * to_mean, (settings.l1 + settings.threshold / root) / to_mean)


@kernel
def _learn(tables: Tables, settings: _Settings, rows: Samples, order: Counts) -> Floats:
    scores, pull = np.zeros((len(order), tables.sums.shape[1])), np.empty(tables.sums.shape[1])
    for i, row in enumerate(order):
        rule = _rule(tables.totals[0], settings)
        score_row(tables, rule, rows, row, scores[i])
        if not rows.weights[row]:
            continue
        reach = 0.0
        if settings.loss == SQUARED:
            reach = settings.step * math.sqrt(rule.step) * active_square(tables, rule, rows, row)
        if take_sample(tables.totals[0], settings.loss, scores[i], rows, row, reach, pull):
            add_row(tables, settings.batch_size, rule.step, rows, row, pull)
        ends_step(tables.totals[0], settings.batch_size)
    return scores


@kernel
def _serve(tables: Tables, settings: _Settings) -> Floats:
    return all_weights(tables, _rule(tables.totals[0], settings))
