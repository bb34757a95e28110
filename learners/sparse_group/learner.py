"""`sparse-group`: a batch method, refitted on a window as the stream runs."""

import math
from typing import Any

import numpy as np

from learners.core.active import active_slots
from learners.core.arrays import Floats, Slots, retargeted, with_outputs, with_room
from learners.core.jit import kernel
from learners.core.learner import Learner, Rescale, Samples
from learners.core.params import Setup
from learners.core.replay import Replay
from learners.core.snapshot import Section, State, StateReader
from learners.core.thinning import Thinning
from learners.sparse_group.budget import Budget
from learners.sparse_group.params import SparseGroupParams
from learners.sparse_group.problem import Problem
from learners.sparse_group.selection import select

# A window up to this size is refitted at every review, a larger one when a quarter of the rest is new.
_SHORT_WINDOW = 100
_COMMON_PER_RARE = 6
_WORK_PER_REFIT = 1e9
_LARGEST_WEIGHT = 1e150


class SparseGroup(Learner):
    """Xiang, Shen and Ye, "Efficient Sparse Group Feature Selection via Nonconvex Optimization":

        minimise the loss   subject to   features in use <= max_features,   groups in use <= max_groups

    The window keeps raw rows and each refit scales them afresh, so early, badly scaled rows do no harm.

    >>> from learners import Model
    >>> groups = {"left": ["0", "1", "2"], "right": ["3", "4", "5"]}
    >>> spec = {"learner": "sparse-group", "task": "regression", "groups": groups}
    >>> model = Model(spec | {"max_features": 2, "max_groups": 1})
    >>> x = np.random.default_rng(0).normal(size=(100, 6))
    >>> _ = model.learn_many(x, 3 * x[:, 0] + 2 * x[:, 1] + 2.5 * x[:, 4])
    >>> [feature.name for feature in model.active_features()]
    ['0', '1']
    """

    uses_groups = True
    slow_reviews = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        assert isinstance(setup.params, SparseGroupParams)
        self._params = setup.params
        self._budget = Budget(setup.max_features or math.inf, setup.max_groups or math.inf)
        self._window = Replay(setup.params.window, setup.buffer_bytes)
        self._weights: Floats = np.zeros((0, 1))
        self._intercept: Floats = np.zeros(1)
        self._thinning = Thinning(setup, _COMMON_PER_RARE)
        self._refits = 0
        self._since_refit = 0

    @property
    def weights(self) -> Floats:
        return self._weights[: self.n_features]

    @property
    def intercept(self) -> Floats:
        return self._thinning.served(self._intercept)

    def learn(self, scaled: Samples, raw: Samples) -> Floats:
        kept = self._thinning.thin(raw)
        self._window.extend(kept)
        self._since_refit += int(np.count_nonzero(kept.weights))
        return _scores(self._weights, self.intercept, scaled)

    def fit(self, scaled: Samples, raw: Samples) -> None:
        self._refit(scaled, math.inf)
        self._window.extend(raw.take(self._thinning.draw_window(raw, self._params.window, self._intercept)))

    def review(self, rescale: Rescale) -> None:
        self._thinning.review_windows(self._intercept, self._window)
        if len(self._window) and 4 * self._since_refit >= len(self._window) - _SHORT_WINDOW:
            self._refit(rescale(self._window.samples), _WORK_PER_REFIT)

    def retarget(self, ratio: float, moved: float) -> None:
        self._weights *= min(ratio, 1.0)
        self._intercept = retargeted(self._intercept, ratio, moved)

    def report(self) -> dict[str, Any]:
        return {"refits": self._refits, "window": len(self._window), "samples_since_refit": self._since_refit}

    def add_features(self, n_features: int) -> None:
        self._weights = with_room(self._weights, n_features)

    def add_outputs(self, n_outputs: int) -> None:
        self._weights = with_outputs(self.weights, n_outputs)
        self._intercept = with_outputs(self._intercept, n_outputs)

    def keep_features(self, slots: Slots) -> None:
        self._weights = self._weights[slots]
        self._window.keep_features(slots)

    def dump(self) -> State:
        active = active_slots(self.weights)
        return {
            "active": active,
            "weights": self._weights[active],
            "intercept": self._intercept,
            "refits": self._refits,
            "since_refit": self._since_refit,
            "window": Section(self._window.dump()),
            "thinning": Section(self._thinning.dump()),
        }

    def restore(self, state: StateReader) -> None:
        active = state.array("active", np.int32, (None,), 0, self.n_features - 1)
        state.require(self._budget.holds(self.groups[active]), "active", "is over the budget")
        bounds = (-_LARGEST_WEIGHT, _LARGEST_WEIGHT)
        self._weights = np.zeros((self.n_features, self.n_outputs))
        self._weights[active] = state.array("weights", np.float64, (len(active), self.n_outputs), *bounds)
        self._intercept = state.array("intercept", np.float64, (self.n_outputs,), *bounds)
        self._refits, self._since_refit = state.count("refits"), state.count("since_refit")
        self._thinning.restore(state.section("thinning"))
        n_classes = None if self.setup.task == "regression" else max(self.n_outputs, 2)
        self._window.restore(state.section("window"), self.n_features, n_classes)

    def _refit(self, rows: Samples, allowance: float) -> None:
        problem = Problem(rows, self.groups, self.n_outputs, self._params, allowance)
        slots, weights, self._intercept = problem.model(select(problem, self._budget, self.weights))
        self._weights = np.zeros((self.n_features, self.n_outputs))
        self._weights[slots] = weights
        self._refits += 1
        self._since_refit = 0


@kernel
def _scores(weights: Floats, intercept: Floats, rows: Samples) -> Floats:
    scores = np.empty((len(rows.targets), len(intercept)))
    for row in range(len(scores)):
        for k in range(len(intercept)):
            score = intercept[k]
            for entry in range(rows.indptr[row], rows.indptr[row + 1]):
                score += weights[rows.slots[entry], k] * rows.values[entry]
            scores[row, k] = score
    return scores
