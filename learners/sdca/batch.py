"""Stochastic DCA on a whole data set, in three variants.

Every variant stores each row's last residual and keeps the mean G of the gradients that those give:

    variance-reduced   W = shrink(W + (y - G - the batch's SAGA correction) / rho)
    paper              W = shrink(mean over rows of (W + y / rho) as of the row's last refresh - G / rho)
    full               the same, with every row refreshed at each step
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from learners.core.arrays import Counts, Floats, Slots
from learners.core.jit import kernel
from learners.core.learner import Samples
from learners.core.losses import LOSS_CODES, SQUARED, loss_and_residual
from learners.sdca.params import SdcaParams
from learners.sdca.step import (
    MAX_WEIGHT,
    Coefficients,
    Penalty,
    feature_bar,
    linearise,
    residual_variance,
    set_levels,
    shrink,
)

_FEWEST_HELD_OUT = 500
_USUAL_BATCH = 256
_EIGENVALUE_ROWS = 5000
_LEAST_GAIN = 1e-3


class Design(NamedTuple):
    """Rows as a NumPy or CSR matrix, with weights whose mean is 1."""

    matrix: Any
    targets: Floats
    weights: Floats

    @staticmethod
    def of(rows: Samples, n_features: int, *, may_be_dense: bool) -> "Design":
        """Dense products go through BLAS, whose rounding may depend on its number of threads."""
        shape = (len(rows.targets), n_features)
        if may_be_dense and len(rows.values) == math.prod(shape):
            matrix = rows.values.reshape(shape)
        else:
            matrix = sparse.csr_array((rows.values, rows.slots, rows.indptr), shape)
            if may_be_dense and 8 * len(rows.values) > math.prod(shape):
                matrix = matrix.toarray()
        relative = rows.weights / rows.weights.max()
        return Design(matrix, rows.targets, relative / relative.mean())

    def take(self, rows: Counts | slice) -> "Design":
        return Design(self.matrix[rows], self.targets[rows], self.weights[rows])


class Solver:
    """Improves `model.weights` and `intercept` in place, an epoch at a time.

    The variance-reduced variant takes runs of neighbouring rows as its batches, so shuffle the rows first.
    """

    def __init__(
        self,
        params: SdcaParams,
        design: Design,
        model: Coefficients,
        intercept: Floats,
        generator: np.random.Generator,
    ) -> None:
        self._params, self._design, self._generator = params, design, generator
        self._model, self._intercept = model, intercept
        self._loss, self._penalty = LOSS_CODES[params.loss], Penalty.of(params)
        self._n_rows, n_features = design.matrix.shape
        self._features: Slots = np.arange(n_features, dtype=np.int32)
        self._size = self._batch_size()
        self._residuals = evaluate(self._loss, design, model.weights, intercept)[1]
        self._gradient = design.matrix.T @ self._residuals / self._n_rows
        self._intercept_gradient = self._residuals.mean(axis=0)
        self._lengths = design.weights * (1 + _squared_lengths(design.matrix))
        if params.variant == "variance-reduced":
            design = design.take(slice(_EIGENVALUE_ROWS))
        # The gradient's Lipschitz constant is at most the loss's greatest bend times the top eigenvalue.
        self._top = _top_eigenvalue(design, generator)
        self._bend = 1.0 if self._loss == SQUARED else 0.25 if len(intercept) == 1 else 0.5
        self._rho = self._bend * self._top / params.step

    def epochs(self) -> Iterator[None]:
        """Yields after each pass's worth of refreshed rows, without end."""
        if self._params.variant == "variance-reduced":
            return self._variance_reduced_epochs()
        set_levels(self._penalty, self._model, self._features, np.zeros(len(self._features)), 1.0, 1)
        return self._printed_epochs()

    def _variance_reduced_epochs(self) -> Iterator[None]:
        n_batches = self._n_rows // self._size
        ends = [self._n_rows * number // n_batches for number in range(n_batches + 1)]
        # The mean gradients have taken in a batch's change once already.
        correction = n_batches - 1
        while True:
            self._adapt()
            for number in self._generator.permutation(n_batches).tolist():
                change, intercept_change = self._refresh(slice(ends[number], ends[number + 1]))
                linearise(self._penalty, self._model, self._features, self._rho)
                self._descend(
                    self._gradient + correction * change,
                    self._intercept_gradient + correction * intercept_change,
                )
            yield

    def _printed_epochs(self) -> Iterator[None]:
        # Rows refreshed together share one anchor, W + y / rho, which lives as long as any of them needs it.
        weights, step = self._model.weights, 0
        anchors = {step: self._anchor()}
        mean, owners, users = anchors[step].copy(), np.zeros(self._n_rows, np.int64), {step: self._n_rows}
        while True:
            for _ in range(self._n_rows // self._size):
                weights[:], self._intercept[:] = mean[:-1], mean[-1]
                self._descend(self._gradient, self._intercept_gradient)
                step += 1
                rows = np.sort(self._generator.choice(self._n_rows, self._size, replace=False))
                self._refresh(rows)
                anchors[step], users[step] = self._anchor(), self._size
                for owner, count in zip(*np.unique(owners[rows], return_counts=True), strict=True):
                    mean += (anchors[step] - anchors[owner]) * (count / self._n_rows)
                    users[owner] -= count
                    if not users[owner]:
                        del anchors[owner], users[owner]
                owners[rows] = step
            yield

    def _anchor(self) -> Floats:
        anchor = np.vstack([self._model.weights, self._intercept])
        linearise(self._penalty, self._model._replace(weights=anchor), self._features, self._rho)
        return anchor

    def _refresh(self, rows: Counts | slice) -> tuple[Floats, Floats]:
        """Store these rows' current residuals, and return what that adds to the mean gradients."""
        batch = self._design.take(rows)
        fresh = evaluate(self._loss, batch, self._model.weights, self._intercept)[1]
        shift = fresh - self._residuals[rows]
        self._residuals[rows] = fresh
        change = batch.matrix.T @ shift / self._n_rows
        intercept_change = np.einsum("ik->k", shift) / self._n_rows
        self._gradient += change
        self._intercept_gradient += intercept_change
        return change, intercept_change

    def _descend(self, gradient: Floats, intercept_gradient: Floats) -> None:
        self._model.weights[:] -= gradient / self._rho
        shrink(self._model, self._features, self._rho)
        self._intercept[:] = (self._intercept - intercept_gradient / self._rho).clip(-MAX_WEIGHT, MAX_WEIGHT)

    def _adapt(self) -> None:
        """Set rho and the penalty's levels for an epoch, from the stored residuals."""
        model, features, weights = self._model, self._features, self._design.weights
        variances, bends = _residual_sizes(self._loss, self._residuals, weights, self._lengths)
        typical_row = (self._lengths**2).sum() / self._lengths.sum()
        curvature = self._bend * self._top
        if self._loss != SQUARED:
            # One class's share of the Hessian's trace is a far tighter bound when classes are many. And
            # residuals are bounded, so a rare long row cannot make the steps diverge.
            curvature, typical_row = min(curvature, 2 * bends.max() / self._n_rows), self._lengths.mean()
        self._rho = (curvature + self._bend * typical_row / self._size) / self._params.step
        noise = np.zeros(len(features))
        if self._params.strength is None:
            noise = _column_squares(self._design.matrix, variances) / self._n_rows**2
            bar = feature_bar(self._penalty, len(self._intercept))
            contends = model.weights.any(axis=1) | ((self._gradient**2).sum(axis=1) > bar**2 * noise)
            # The others stay at zero for this epoch.
            model.scratch["feature_level"] = np.inf
            features = features[contends]
        set_levels(self._penalty, model, features, noise, 1.0, int(model.groups.max(initial=0)) + 1)

    def _batch_size(self) -> int:
        params, tenth = self._params, max(self._n_rows // 10, 1)
        if params.variant == "full":
            return int(self._n_rows)
        # A step visits every feature, so a batch of sparse rows holds about as many values.
        matrix = self._design.matrix
        wide = math.prod(matrix.shape) // (matrix.size + self._n_rows)
        usual = tenth if params.variant == "paper" else min(tenth, max(_USUAL_BATCH, wide))
        return int(min(params.batch_size or usual, self._n_rows))


def fit(params: SdcaParams, design: Design, model: Coefficients, intercept: Floats, seed: int) -> int:
    """Fit in place, and return the number of epochs."""
    generator = np.random.default_rng(seed)
    design = design.take(generator.permutation(len(design.targets)))
    n_held, held = int(params.validation * len(design.targets)), None
    if n_held >= _FEWEST_HELD_OUT:
        held, design = design.take(slice(n_held)), design.take(slice(n_held, None))
        design = design._replace(weights=design.weights / (design.weights.mean() or 1))
    solver = Solver(params, design, model, intercept, generator)
    by_accuracy = params.variant != "variance-reduced" and params.loss != "squared"
    best, best_epoch, epoch = math.inf, 0, 0
    before = np.vstack([model.weights, intercept])
    for epoch, _ in zip(range(1, params.max_epochs + 1), solver.epochs(), strict=False):
        before, older = np.vstack([model.weights, intercept]), before
        if np.abs(before - older).max() <= params.tolerance:
            break
        if held is not None:
            if by_accuracy:
                badness = _errors(held, model.weights, intercept)
            else:
                badness = evaluate(LOSS_CODES[params.loss], held, model.weights, intercept)[0]
            if badness < best * (1 if by_accuracy else 1 - _LEAST_GAIN):
                best, best_epoch = badness, epoch
            elif epoch - best_epoch >= params.patience:
                break
    return epoch


def evaluate(loss: int, design: Design, weights: Floats, intercept: Floats) -> tuple[float, Floats]:
    """The summed loss and each row's residual, both weighted."""
    table = np.ascontiguousarray(design.matrix @ weights)
    return _to_residuals(loss, table, intercept, design.targets, design.weights), table


def _errors(design: Design, weights: Floats, intercept: Floats) -> float:
    scores = design.matrix @ weights + intercept
    guesses = scores.argmax(axis=1) if len(intercept) > 1 else scores[:, 0] > 0
    return float(design.weights[guesses != design.targets].sum())


def _squared_lengths(matrix: Any) -> Floats:
    lengths = (matrix**2).sum(axis=1) if sparse.issparse(matrix) else np.einsum("ij,ij->i", matrix, matrix)
    return np.asarray(lengths)


def _column_squares(matrix: Any, weights: Floats) -> Floats:
    if sparse.issparse(matrix):
        return np.asarray((matrix**2).T @ weights)
    runs = (slice(start, start + _USUAL_BATCH) for start in range(0, len(weights), _USUAL_BATCH))
    return np.asarray(sum(weights[run] @ matrix[run] ** 2 for run in runs))


def _top_eigenvalue(design: Design, generator: np.random.Generator) -> float:
    """Of the rows' second moments, a constant feature included, by power iteration and with a margin."""
    vector, top = generator.normal(size=design.matrix.shape[1] + 1), 0.0
    for _ in range(30):
        vector /= np.abs(vector).max() or 1
        images = (design.matrix @ vector[:-1] + vector[-1]) * design.weights / len(design.weights)
        vector, older = np.append(design.matrix.T @ images, images.sum()), vector
        top = math.sqrt((vector**2).sum() / ((older**2).sum() or 1))
    return 1.05 * max(top, 1.0)


@kernel
def _to_residuals(loss: int, table: Floats, intercept: Floats, targets: Floats, weights: Floats) -> float:
    """Turn products of rows and weights into weighted residuals, and return the weighted loss."""
    total, scores = 0.0, np.empty(len(intercept))
    for row in range(len(table)):
        for k in range(len(scores)):
            scores[k] = table[row, k] + intercept[k]
        total += weights[row] * loss_and_residual(loss, scores, targets[row], table[row])
        for k in range(len(scores)):
            table[row, k] *= weights[row]
    return total


@kernel
def _residual_sizes(loss: int, residuals: Floats, weights: Floats, lengths: Floats) -> tuple[Floats, Floats]:
    """Each row's variance, and each output's sum of squared row lengths times logistic curvature."""
    variances, bends = np.zeros(len(residuals)), np.zeros(residuals.shape[1])
    for row in range(len(residuals)):
        variances[row] = residual_variance(loss, residuals, row, weights[row])
        if weights[row]:
            for k in range(len(bends)):
                bends[k] += lengths[row] * min(abs(residuals[row, k]) / weights[row], 0.25)
    return variances, bends
