"""Reweighted RDA in the form that suits a stream."""

import math

import numpy as np

from learners.arrays import Floats, Slots, with_outputs, with_room
from learners.jit import kernel
from learners.learner import Learner, Samples
from learners.losses import LOSS_CODES, loss_and_residual
from learners.snapshot import State, StateReader
from learners.spec import Limits, Spec


class StreamingRda(Learner):
    def __init__(self, spec: Spec, limits: Limits) -> None:
        super().__init__(spec, limits)
        self._table: Floats = np.zeros((0, 3, 1))
        self._bias: Floats = np.zeros((2, 1))

    @property
    def weights(self) -> Floats:
        return self._table[: self.n_features, 0]

    @property
    def intercept(self) -> Floats:
        return self._bias[0]

    def learn(self, scaled: Samples, raw: Samples) -> Floats:
        return _learn(self._table, self._bias, scaled, LOSS_CODES[self.spec.params.loss])

    def fit(self, scaled: Samples, raw: Samples) -> None:
        self.learn(scaled.take(np.random.default_rng(self.spec.seed).permutation(len(scaled.targets))), raw)

    def add_features(self, n_features: int) -> None:
        self._table = with_room(self._table, n_features)

    def add_outputs(self, n_outputs: int) -> None:
        self._table, self._bias = with_outputs(self._table, n_outputs), with_outputs(self._bias, n_outputs)
        self._table[:, 2], self._bias[1] = np.abs(self._table[:, 2]), np.abs(self._bias[1])

    def keep_features(self, slots: Slots) -> None:
        self._table = self._table[slots]

    def dump(self) -> State:
        return {"table": self._table[: self.n_features], "bias": self._bias}

    def restore(self, state: StateReader) -> None:
        self._table = state.array("table", np.float64, (self.n_features, 3, self.n_outputs))
        self._bias = state.array("bias", np.float64, (2, self.n_outputs))


@kernel
def _learn(table: Floats, bias: Floats, rows: Samples, loss: int) -> Floats:
    scores, residual = np.zeros((len(rows.targets), bias.shape[1])), np.zeros(bias.shape[1])
    for row in range(len(scores)):
        entries = range(rows.indptr[row], rows.indptr[row + 1])
        for k in range(len(residual)):
            scores[row, k] = bias[0, k]
            for entry in entries:
                scores[row, k] += table[rows.slots[entry], 0, k] * rows.values[entry]
        loss_and_residual(loss, scores[row], rows.targets[row], residual)
        for k in range(len(residual)):
            pull = residual[k] * rows.weights[row]
            bias[1, k] += pull * pull
            bias[0, k] -= 0.5 * pull / math.sqrt(bias[1, k] + 0.1)
            for entry in entries:
                slot, gradient = rows.slots[entry], pull * rows.values[entry]
                table[slot, 1, k] += gradient
                table[slot, 2, k] += gradient * gradient
                z = table[slot, 1, k] / math.sqrt(table[slot, 2, k] + 0.1)
                table[slot, 0, k] = -0.3 * math.copysign(max(abs(z) - 1.0, 0.0), z)
    return scores
