"""One list of terms. Refits set its weights; between them, each row steps three copies at three speeds."""

import math

import numpy as np

from learners.core.arrays import Counts, Floats, Slots, retargeted, with_outputs
from learners.core.jit import kernel
from learners.core.learner import Samples
from learners.core.losses import SQUARED, loss_and_residual
from learners.core.snapshot import State, StateReader
from learners.core.terms import LARGEST_LINE, Term, Terms, is_sound, renumbered, slots_of

SPEEDS = (0.001, 0.03, 0.25)
"""The share of a row's error that one step removes. The faster ones follow what drifts between refits."""

_LARGEST_WEIGHT = 1e100


class Contender:
    def __init__(self, terms: Terms, fitted: Floats) -> None:
        self.terms = terms
        self.fitted = fitted
        """The last refit's intercepts, then its terms, by outputs."""
        self.lanes: Floats = np.repeat(fitted[None], len(SPEEDS), axis=0)

    @classmethod
    def empty(cls, n_outputs: int) -> "Contender":
        return cls(Terms(), np.zeros((1, n_outputs)))

    @classmethod
    def constant(cls, rows: Samples, loss: int, n_outputs: int) -> "Contender":
        """The mean target, or the classes' shares."""
        if loss == SQUARED:
            return cls(Terms(), np.array([[np.average(rows.targets, weights=rows.weights)]]))
        counts = (
            np.bincount(rows.targets.astype(np.intp), rows.weights, max(n_outputs, 2))
            + rows.weights.mean() / 2
        )
        logs = np.array([math.log(count) for count in counts.tolist()])
        return cls(Terms(), (logs - logs.mean() if n_outputs > 1 else logs[1:] - logs[0])[None])

    def copy(self) -> "Contender":
        twin = Contender(self.terms, self.fitted)
        twin.lanes = self.lanes.copy()
        return twin

    def learn(self, rows: Samples, loss: int, scores: Floats) -> None:
        """Write the scores (speeds by rows by outputs) from before each step. Only the targets are scaled."""
        _step(self.lanes, *self.terms.read(*rows[:3]), rows.targets, rows.weights, loss, scores)

    def add_outputs(self, n_outputs: int) -> None:
        self.fitted, self.lanes = with_outputs(self.fitted, n_outputs), with_outputs(self.lanes, n_outputs)

    def retarget(self, ratio: float, moved: float) -> None:
        self.fitted = self.fitted.copy()
        for weights in (self.fitted, *self.lanes):
            weights[0] = retargeted(weights[0], ratio, moved)
            weights[1:] *= min(ratio, 1.0)

    def keep_features(self, slots: Slots) -> None:
        """A term that reads a forgotten feature goes with it."""
        read = self.terms.slots[np.isin(self.terms.slots, slots)]
        places = dict(zip(read.tolist(), np.searchsorted(slots, read).tolist(), strict=True))
        kept = [i for i, term in enumerate(self.terms.items) if places.keys() >= set(slots_of(term))]
        items = [renumbered(self.terms.items[i], places) for i in kept]
        self.terms = Terms(items, self.terms.means[kept], self.terms.spreads[kept])
        rows = [0, *(i + 1 for i in kept)]
        self.fitted, self.lanes = self.fitted[rows], np.ascontiguousarray(self.lanes[:, rows])

    def dump(self) -> State:
        terms = self.terms
        weights = {"fitted": self.fitted, "lanes": self.lanes}
        return {"terms": terms.items, "means": terms.means, "spreads": terms.spreads, **weights}

    @classmethod
    def restore(cls, state: StateReader, n_features: int, n_outputs: int) -> "Contender":
        items = state.value("terms", list[Term])
        state.require(all(is_sound(term, n_features) for term in items), "terms")
        state.require(len(set(items)) == len(items), "terms", "has a term twice")
        means = state.array("means", np.float64, (len(items),), -LARGEST_LINE, LARGEST_LINE)
        spreads = state.array("spreads", np.float64, (len(items),), 0, LARGEST_LINE)
        shape, bounds = (1 + len(items), n_outputs), (-_LARGEST_WEIGHT, _LARGEST_WEIGHT)
        contender = cls(Terms(items, means, spreads), state.array("fitted", np.float64, shape, *bounds))
        contender.lanes = state.array("lanes", np.float64, (len(SPEEDS), *shape), *bounds)
        return contender


@kernel
def _step(
    lanes: Floats,
    indptr: Counts,
    terms: Slots,
    values: Floats,
    targets: Floats,
    weights: Floats,
    loss: int,
    scores: Floats,
) -> None:
    """Normalised gradient steps, which cannot overshoot however many rules hold."""
    n_outputs = lanes.shape[2]
    residual, per_error = np.empty(n_outputs), 1.0 if loss == SQUARED else 4.0
    for row in range(len(targets)):
        held, sizes, norm = terms[indptr[row] : indptr[row + 1]], values[indptr[row] : indptr[row + 1]], 1.0
        for size in sizes:
            norm += size * size
        for speed in range(len(lanes)):
            lane, own = lanes[speed], scores[speed, row]
            for k in range(n_outputs):
                score = lane[0, k]
                for i in range(len(held)):
                    score += sizes[i] * lane[np.uint32(held[i] + 1), k]
                own[k] = score
            loss_and_residual(loss, own, targets[row], residual)
            rate = per_error * min(SPEEDS[speed] * weights[row], 1.0) / norm
            for k in range(n_outputs):
                pull = rate * residual[k]
                lane[0, k] -= pull
                for i in range(len(held)):
                    lane[np.uint32(held[i] + 1), k] -= pull * sizes[i]
