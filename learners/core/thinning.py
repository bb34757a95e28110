"""Case-control sampling, for learners whose windows and step sizes count rows.

While one class is common, such a learner is taught a random share of its rows and every row of the others, so
its window reaches back far enough to hold the rare ones. That changes only the intercept of a logistic model,
by the log of the share, which is taken off again when serving (Prentice and Pyke, 1979).
"""

import math

import numpy as np

from learners.core.arrays import Counts, Floats
from learners.core.draws import draw
from learners.core.jit import kernel
from learners.core.learner import Samples
from learners.core.params import Setup
from learners.core.rarity import Rarity, common_pace, dump_rarity, pace_of, rare_share, rareness, read_rarity
from learners.core.records import Records
from learners.core.replay import Replay
from learners.core.snapshot import State, StateReader

_WORTH_A_CHANGE = 1.25
_RESOLUTION = 2**40


class Thinning:
    """`per_rare` is about how many common rows are kept for each rare one."""

    def __init__(self, setup: Setup, per_rare: float) -> None:
        self.common = 0
        """The class that is thinned."""
        self.share = 1.0
        """How much of it is kept. Both change only in `review`."""
        self._rarity = Rarity.zeros()
        self._rows = 0
        self._setup, self._per_rare = setup, per_rare

    @property
    def rareness(self) -> float:
        return rareness(common_pace(self._rarity[0]))

    def thin(self, rows: Samples) -> Samples:
        """The same rows, with a weight of zero for those that are only to be scored."""
        if self._setup.task == "regression":
            return rows
        first, self._rows = self._rows, self._rows + len(rows.targets)
        weights = _thinned(
            self._rarity, rows.targets, rows.weights, self.common, self.share, self._setup.seed, first
        )
        return rows if self.share == 1 else rows._replace(weights=weights)

    def review(self) -> float:
        """Follow the stream's rarity. Returns the new share over the old."""
        old, common = self.share, int(self._rarity["common"][0])
        wanted = min(1 - self.rareness * (1 - self._per_rare * rare_share(self._rarity[0])), 1.0)
        if old == 1:
            self.common = common
        if wanted == 1 or common != self.common or not self._rarity["n_rare"][0]:
            self.share = 1.0
        elif not 1 / _WORTH_A_CHANGE < wanted / old < _WORTH_A_CHANGE:
            self.share = wanted
        return self.share / old

    def review_windows(self, intercept: Floats, *windows: Replay) -> bool:
        """`review`, and make the kept rows and the intercept fit the new share. Returns whether it moved."""
        if (ratio := self.review()) != 1:
            intercept += self.shift(ratio, len(intercept))
            for window in windows:
                window.reweigh(self.common, ratio)
        return ratio != 1

    def draw_window(self, rows: Samples, size: int, intercept: Floats) -> Counts:
        """Which rows of a data set stay after a batch fit. They are random, as files are often sorted."""
        order = np.random.default_rng(self._setup.seed).permutation(len(rows.targets))
        shuffled = rows._replace(targets=rows.targets[order], weights=rows.weights[order])
        self.thin(shuffled)
        self.review_windows(intercept)
        return order[self.thin(shuffled).weights > 0][:size]

    def served(self, scores: Floats) -> Floats:
        """Scores or intercepts of the thinned stream, as those of the whole one."""
        return scores if self.share == 1 else scores - self.shift(self.share, scores.shape[-1])

    def shift(self, share: float, n_outputs: int) -> Floats:
        """What keeping this share of the common class adds to the intercepts."""
        # A hinge score is about half the log-odds.
        size = math.log(share) / (2 if self._setup.params.loss == "hinge" else 1)
        if n_outputs == 1:
            return np.array([size if self.common else -size])
        return np.where(np.arange(n_outputs) == self.common, size, 0.0)

    def dump(self) -> State:
        return {"common": self.common, "share": self.share, "rows": self._rows, **dump_rarity(self._rarity)}

    def restore(self, state: StateReader) -> None:
        self._rarity = read_rarity(state)
        if state.version > 1:
            self.common, self._rows = state.count("common"), state.count("rows")
            self.share = state.value("share", float)
            state.require(1e-18 < self.share <= 1, "share")


@kernel
def _thinned(
    rarity: Records, targets: Floats, weights: Floats, common: int, share: float, seed: int, first: int
) -> Floats:
    kept = weights.copy()
    for row, target in enumerate(targets):
        pace_of(rarity[0], target)
        # Counting down keeps these draws apart from the learner's own.
        if target == common and draw(seed, -first - row, _RESOLUTION) >= share * _RESOLUTION:
            kept[row] = 0.0
    return kept
