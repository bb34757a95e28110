"""Weights worked out on demand, so that a sample costs only its non-zeros.

Both baselines have `w_j = rate * soft(sums_j, threshold)`, where only the two scalars change from step to
step. A mini-batch must see the sums as they were when it began, so the first write to a row in a step sets
the old row aside in `held`, and stamps it with the step.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from learners.core.arrays import Counts, Floats, Slots, with_outputs, with_room
from learners.core.jit import hot_loop, kernel
from learners.core.learner import Samples
from learners.core.params import Setup
from learners.core.records import Records
from learners.core.snapshot import State, StateReader
from learners.rda.averaging import LARGEST_SUM, Averaging, Totals, squared_norm, table_row, table_rows
from learners.rda.baseline_params import BaselineParams

_FIT_PASSES, _FIT_SAMPLES = 5, 10_000


class Tables(NamedTuple):
    sums: Floats
    held: Floats
    stamps: Counts
    totals: Records


class Rule(NamedTuple):
    """How sums become weights during one step. Steps count from 1, and the bias has no threshold."""

    step: int
    rate: float
    threshold: float


class LazyAveraging(Averaging):
    def __init__(self, setup: Setup) -> None:
        assert isinstance(setup.params, BaselineParams)
        super().__init__(setup, setup.params.batch_size)
        self._max_steps = setup.params.max_steps
        self._held: Floats = np.zeros((1, 1))
        self._stamps: Counts = np.zeros(1, np.int64)

    def fit(self, scaled: Samples, raw: Samples) -> None:
        n_rows = len(scaled.targets)
        n_steps = self._max_steps or math.ceil(max(_FIT_PASSES * n_rows, _FIT_SAMPLES) / self._batch_size)
        for order in self._draws(n_rows, n_steps):
            self._learn(scaled, order)

    def report(self) -> dict[str, Any]:
        return {"steps": self._steps}

    def add_features(self, n_features: int) -> None:
        super().add_features(n_features)
        self._held = with_room(self._held, n_features + 1)
        self._stamps = with_room(self._stamps, n_features + 1)

    def add_outputs(self, n_outputs: int) -> None:
        super().add_outputs(n_outputs)
        self._held = with_outputs(self._used(self._held), n_outputs)

    def keep_features(self, slots: Slots) -> None:
        super().keep_features(slots)
        self._held, self._stamps = self._held[table_rows(slots)], self._stamps[table_rows(slots)]

    def dump(self) -> State:
        rows = np.flatnonzero(self._stamps == self._steps + 1)
        return {**super().dump(), "held_rows": rows, "held": self._held[rows]}

    def restore(self, state: StateReader) -> None:
        super().restore(state)
        rows = state.array("held_rows", np.int64, (None,), 0, self.n_features)
        self._held, self._stamps = np.zeros(self._sums.shape), np.zeros(len(self._sums), np.int64)
        self._held[rows] = state.array(
            "held", np.float64, (len(rows), self.n_outputs), -LARGEST_SUM, LARGEST_SUM
        )
        self._stamps[rows] = self._steps + 1

    def _fade(self, factor: float) -> None:
        super()._fade(factor)
        self._held *= factor

    def _linear_tables(self) -> tuple[Floats, ...]:
        return self._sums, self._held

    @property
    def _tables(self) -> Tables:
        return Tables(self._used(self._sums), self._held, self._stamps, self._totals)


@hot_loop
def current_step(totals: Totals, batch_size: int) -> int:
    return int(totals.samples) // batch_size + 1


@hot_loop
def score_row(tables: Tables, rule: Rule, rows: Samples, row: int, scores: Floats) -> None:
    _add_weights(tables, rule, 0, 1.0, scores)
    if len(scores) == 1:
        # One output keeps its sum in a register, which is twice as fast.
        total = 0.0
        for entry in range(rows.indptr[row], rows.indptr[row + 1]):
            j = table_row(rows, entry)
            summed = tables.held[j, 0] if tables.stamps[j] == rule.step else tables.sums[j, 0]
            total += _soft(summed, rule.threshold) * rows.values[np.uint64(entry)]
        scores[0] += rule.rate * total
        return
    for entry in range(rows.indptr[row], rows.indptr[row + 1]):
        _add_weights(tables, rule, table_row(rows, entry), rows.values[np.uint64(entry)], scores)


@hot_loop
def active_square(tables: Tables, rule: Rule, rows: Samples, row: int) -> float:
    """The row's squared norm over the bias and the features past the threshold, for one output."""
    total = 1.0
    for entry in range(rows.indptr[row], rows.indptr[row + 1]):
        if abs(tables.sums[table_row(rows, entry), 0]) >= rule.threshold:
            total += rows.values[np.uint64(entry)] * rows.values[np.uint64(entry)]
    return total


@hot_loop
def add_row(tables: Tables, batch_size: int, step: int, rows: Samples, row: int, pull: Floats) -> float:
    """Add the row times `pull` to the sums, and return the change in their squared norm."""
    if batch_size > 1:
        _hold(tables, step, 0)
        for entry in range(rows.indptr[row], rows.indptr[row + 1]):
            _hold(tables, step, table_row(rows, entry))
    sums, growth = tables.sums, 0.0
    for k in range(len(pull)):
        residual = pull[k]
        if residual != 0:
            growth += residual * (2 * sums[0, k] + residual)
            sums[0, k] += residual
            for entry in range(rows.indptr[row], rows.indptr[row + 1]):
                j, change = table_row(rows, entry), residual * rows.values[np.uint64(entry)]
                growth += change * (2 * sums[j, k] + change)
                sums[j, k] += change
    return growth


@kernel
def all_weights(tables: Tables, rule: Rule) -> Floats:
    weights = np.zeros(tables.sums.shape)
    for j in range(len(weights)):
        _add_weights(tables, rule, j, 1.0, weights[j])
    return weights


@hot_loop
def _soft(value: float, threshold: float) -> float:
    return value - min(max(value, -threshold), threshold)


@hot_loop
def _hold(tables: Tables, step: int, j: int) -> None:
    if tables.stamps[j] != step:
        tables.stamps[j] = step
        for k in range(tables.sums.shape[1]):
            tables.held[j, k] = tables.sums[j, k]


@hot_loop
def _add_weights(tables: Tables, rule: Rule, j: int, value: float, scores: Floats) -> None:
    if tables.stamps[j] == rule.step:
        _add_shrunk(tables.held, rule, j, value, scores)
    else:
        _add_shrunk(tables.sums, rule, j, value, scores)


@hot_loop
def _add_shrunk(sums: Floats, rule: Rule, j: int, value: float, scores: Floats) -> None:
    threshold = rule.threshold if j else 0.0
    if len(scores) == 1:
        scores[0] += rule.rate * _soft(sums[j, 0], threshold) * value
        return
    rate = rule.rate
    if threshold:
        rate *= max(1 - threshold / math.sqrt(squared_norm(sums, j)), 0.0)
    for k in range(len(scores)):
        scores[k] += rate * sums[j, k] * value
