"""The contract between a `Model` and a learning algorithm."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from learners.core.arrays import Counts, Flags, Floats, Slots, retargeted
from learners.core.params import Setup
from learners.core.snapshot import State, StateReader
from learners.core.terms import Terms

_STEADY_RATIO = 0.7


class Samples(NamedTuple):
    """Rows in compressed sparse row form, with `indptr[0] == 0` and each row's slots ascending.

    A slot is a feature's number, given in order of first appearance. `targets` are class numbers or
    regression targets, and `weights` are positive.
    """

    indptr: Counts
    slots: Slots
    values: Floats
    targets: Floats
    weights: Floats

    def take(self, rows: Counts) -> "Samples":
        lengths = self.indptr[rows + 1] - self.indptr[rows]
        indptr = np.concatenate([[0], np.cumsum(lengths)])
        entries = np.arange(indptr[-1]) + np.repeat(self.indptr[rows] - indptr[:-1], lengths)
        return Samples(
            indptr, self.slots[entries], self.values[entries], self.targets[rows], self.weights[rows]
        )


Rescale = Callable[[Samples], Samples]
"""Scales raw samples as the model would now, for learners that keep raw rows."""


class Features(Protocol):
    """What the slots stand for."""

    @property
    def keys(self) -> Sequence[str]: ...

    @property
    def moments(self) -> Mapping[str, int]:
        """The kind of each key that is a date or a time of day."""


class Learner(ABC):
    """A weighted sum: `scores = intercept + gain * (row @ weights)`.

    The row is the scaled features, or, while the learner has `terms`, the values of those in the raw row.
    There is one output for regression and for up to two classes (class 1 against class 0), else one per
    class. The state may depend on the rows and the reviews alone, never on how rows are cut into calls. In
    particular `n_features` runs ahead of the rows of a call: inside `learn`, the number of features so far
    is one more than the largest slot so far.
    """

    uses_groups = False
    """Whether `groups` is kept up; it costs memory per feature."""
    slow_reviews = False
    """Whether a review can take long enough that a server should run it off its event loop."""
    features: Features
    """The model sets it, and keeps it up."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.n_features = 0
        self.n_outputs = 1
        self.groups: Slots = np.zeros(0, np.int32)
        """Each slot's group, numbered in order of first appearance. The model sets it."""

    @property
    def terms(self) -> Terms | None:
        """What is served in place of the features, by a learner that is not linear."""
        return None

    @property
    @abstractmethod
    def weights(self) -> Floats:
        """The served weights, features (or terms) by outputs; one is active if its row is not all zero.

        Every prediction reads this, so it is a view, not a computation over all features.
        """

    @property
    @abstractmethod
    def intercept(self) -> Floats:
        """The served intercepts, `n_outputs` of them."""

    @property
    def gain(self) -> float:
        """A positive factor on all served weights, for a learner that rescales them all at every row."""
        return 1.0

    @property
    def review_within(self) -> int:
        """The most rows that may pass before the next review, which often comes sooner."""
        return 2**26

    def in_use(self) -> Flags:
        """Which features should be the last to be forgotten."""
        return np.asarray(self.weights.any(axis=1))

    def examples(self) -> Samples | None:
        """A weighted sample of recent raw rows, if the learner keeps one for describing its terms."""
        return None

    @abstractmethod
    def learn(self, scaled: Samples, raw: Samples) -> Floats:
        """Learn each row in turn, and return the scores (rows by outputs) served just before each.

        `raw` has the same rows unscaled, without zeros and with NaN for an unknown value.
        """

    @abstractmethod
    def fit(self, scaled: Samples, raw: Samples) -> None:
        """Fit a new learner to a whole data set, whose features and classes it has been given."""

    def review(self, rescale: Rescale) -> None:  # noqa: B027
        """Periodic work. The model calls it at fixed sample counts, between calls of `learn`."""

    def follow_target(self, ratio: float, moved: float) -> None:
        """The target's scaling has jumped: `retarget` by as much as that calls for."""
        if ratio > _STEADY_RATIO:
            # A trend widens the scale this slowly, and that of the features behind it: weights stay right.
            intercept = self.intercept
            ratio, moved = 1.0, float((intercept - retargeted(intercept, ratio, moved))[0])
        self.retarget(ratio, moved)

    def retarget(self, ratio: float, moved: float) -> None:  # noqa: B027
        """The scaling of a regression target has jumped: a scaled target t is now `ratio * t - moved`.

        Weights must shrink by `min(ratio, 1)` and the intercept become `arrays.retargeted(...)`, or a change
        of level would throw predictions far past it.
        """

    def report(self) -> dict[str, Any]:
        """Facts about the learner's progress, as JSON."""
        return {}

    @abstractmethod
    def add_features(self, n_features: int) -> None:
        """Grow to this many features. The model has already set `groups`, and sets `n_features` next."""

    @abstractmethod
    def add_outputs(self, n_outputs: int) -> None:
        """Grow to this many outputs, at least 3. The model sets `n_outputs` next."""

    @abstractmethod
    def keep_features(self, slots: Slots) -> None:
        """Forget all features but these (ascending), which become slots 0, 1, and so on.

        The model has already set the new `groups`, and sets `n_features` next.
        """

    @abstractmethod
    def dump(self) -> State:
        """Everything that `restore` needs, without spare capacity, so that equal models dump equal bytes."""

    @abstractmethod
    def restore(self, state: StateReader) -> None:
        """Take up a dump, checking every size and index. `n_features`, `n_outputs` and `groups` are set."""
