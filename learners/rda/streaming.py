"""Reweighted RDA in the form that suits a stream.

After Jumutc and Suykens, "Reweighted l2-Regularized Dual Averaging Approach for Highly Sparse Stochastic
Learning" (2014). When feature j occurs with gradient g, and with decay b = 1 - 1 / memory:

    s'^2  = b^2 s^2 + |g|^2                     the noise in the dual sum G
    theta = 1 / (|W|^2 + epsilon)               the paper's reweighting
    G'    = b G - g + (s' - b s) (1 / step + relief theta |W|) W
    z     = |G'| / s'                           the evidence for j, in standard deviations
    W'    = step (z - exit) G' / |G'|           if z is above `entry` (above `exit`, while W is not 0), else 0

The bars `entry` and `exit` follow the noise, so they act as an l1 penalty that fades with time. The term in
theta hands that penalty back to large weights, which makes it an approximation of l0; the term in 1 / step
centres the l2 penalty on past weights rather than on zero.
Nothing changes for a feature that a row lacks, so the cost follows the row's non-zeros.

When a class is rare, a row decays the sums at its pace (`core/rarity.py`), and |g|^2 is averaged with what
the model expected it to be: else a category with no positive yet would look certain to have none.

>>> from learners import Model
>>> model = Model({"learner": "reweighted-rda"})
>>> for i in range(200):
...     _ = model.learn_one({"signal": i % 2, "noise": i % 7}, i % 2)
>>> [feature.name for feature in model.active_features()]
['signal']
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from learners.core.arrays import Counts, Floats, Slots, retargeted, with_outputs, with_room
from learners.core.learner import Learner, Rescale, Samples
from learners.core.losses import LOSS_CODES, SQUARED
from learners.core.params import Setup
from learners.core.rarity import Rarity, dump_rarity, read_rarity
from learners.core.records import as_table
from learners.core.snapshot import State, StateReader
from learners.rda.lanes import (
    PRIOR_SQUARES,
    RACE_LANES,
    UNENDING,
    WORK_ALONE,
    Clock,
    Lane,
    Lanes,
    Marks,
    Work,
)
from learners.rda.precision import to_single
from learners.rda.streaming_kernel import learn_rows

_MEMORIES_UNTIL_STALE = 5
_TIME_PER_SQUARED_ERROR = 25
_FIT_ROWS, _MOST_PASSES = 5000, 20


class Setting(NamedTuple):
    """The fields mean what they do in `ReweightedRdaParams`."""

    step: float
    threshold: float
    min_gain: float
    epsilon: float
    memory: int | None


class StreamingRda(Learner):
    """One lane per setting; the lane with the lowest race cost serves."""

    times = 1.0
    """How often `learn` counts each row: k in one of k workers, whose race then means nothing."""

    def __init__(self, setup: Setup, settings: Sequence[Setting]) -> None:
        super().__init__(setup)
        assert len(settings) in (1, RACE_LANES)
        each, n_lanes = Lane.zeros(len(settings)), len(settings)
        each[list(Setting._fields)] = [(*setting[:-1], setting.memory or UNENDING) for setting in settings]
        each["gain"] = 1
        self._races = n_lanes > 1
        self._lanes = Lanes(
            table=np.zeros((0, 3, n_lanes), np.float32 if self._races else np.float64),
            marks=Marks.zeros(0),
            each=each,
            intercepts=np.zeros((1, n_lanes)),
            debts=np.zeros((1, n_lanes)),
            clock=Clock.zeros(),
            rarity=Rarity.zeros(),
            work=Work.zeros() if self._races else np.zeros(1, WORK_ALONE),
            leading=np.zeros((0, 1)),
        )
        self._keeps_marks = self._races or settings[0].memory is not None
        self._loss = LOSS_CODES[setup.params.loss]
        self._reviewed = 0

    @property
    def settings(self) -> list[Setting]:
        return [
            Setting(step, threshold, min_gain, epsilon, None if memory == UNENDING else int(memory))
            for step, threshold, min_gain, epsilon, memory in self._lanes.each[list(Setting._fields)].tolist()
        ]

    @property
    def leader(self) -> int:
        return int(self._lanes.clock["leader"][0])

    @property
    def weights(self) -> Floats:
        if self._races:
            return self._lanes.leading[: self.n_features]
        return self._lanes.table[: self.n_features, 1 : 1 + self.n_outputs, 0]

    @property
    def intercept(self) -> Floats:
        return self._lanes.intercepts[:, self.leader]

    @property
    def gain(self) -> float:
        return float(self._lanes.each["gain"][self.leader])

    def learn(self, scaled: Samples, raw: Samples) -> Floats:
        if self._races and self._lanes.table.itemsize == 8:
            # Until now, a race stored in double precision has predicted exactly as it did.
            self._lanes = self._lanes._replace(table=to_single(self._lanes.table[: self.n_features]))
            self._copy_leader()
        return learn_rows(self._lanes, scaled, self._loss, self.times)

    def fit(self, scaled: Samples, raw: Samples) -> None:
        """Shuffled passes: one over a large set, several over a small one."""
        generator, n_rows = np.random.default_rng(self.setup.seed), len(scaled.targets)
        thresholds = self._lanes.each["threshold"].copy()
        for passes in range(1, 1 + min(math.ceil(_FIT_ROWS / n_rows), _MOST_PASSES)):
            # Rows seen again are no new evidence, though they add to it as if they were.
            self._lanes.each["threshold"] = thresholds * math.sqrt(passes)
            for rows in np.array_split(generator.permutation(n_rows), min(1 + n_rows // 20, 100)):
                learn_rows(self._lanes, scaled.take(rows), self._loss)
                self._review()
                self._copy_leader()
        self._lanes.each["threshold"] = thresholds

    def review(self, rescale: Rescale) -> None:
        self._review()
        self._copy_leader()

    def retarget(self, ratio: float, moved: float) -> None:
        table, _, each, intercepts, _, clock, *_ = self._lanes
        shrinkage = min(ratio, 1.0)
        roots, weights, duals = table[: int(clock["features"][0])].swapaxes(0, 1)
        # A feature's evidence is its dual sum over its root. It loses just what lets its weight shrink.
        evidence = duals / roots - (1 - shrinkage) * weights / each["step"]
        roots[:] = np.sqrt(PRIOR_SQUARES + shrinkage**2 * np.maximum(roots**2 - PRIOR_SQUARES, 0))
        duals[:] = evidence * roots
        weights *= shrinkage
        each["n_active"] = np.count_nonzero(weights, axis=0)
        intercepts[:] = retargeted(intercepts, ratio, moved)
        each["gain_squares"] *= shrinkage**4
        for name in ("intercept_squares", "recent_loss", "settled_loss"):
            each[name] *= shrinkage**2
        self._copy_leader()

    def add_features(self, n_features: int) -> None:
        self._lanes = self._lanes._replace(
            table=with_room(self._lanes.table, n_features),
            marks=with_room(self._lanes.marks, n_features if self._keeps_marks else 0),
            leading=with_room(self._lanes.leading, n_features if self._races else 0),
        )
        self._lanes.table[self.n_features : n_features, 0] = math.sqrt(PRIOR_SQUARES)

    def add_outputs(self, n_outputs: int) -> None:
        roots, *halves = np.split(self._lanes.table[: self.n_features], [1, 1 + self.n_outputs], axis=1)
        table = np.concatenate([roots, *(with_outputs(half, n_outputs, axis=1) for half in halves)], axis=1)
        intercepts = with_outputs(self._lanes.intercepts, n_outputs, axis=0)
        self._lanes = self._lanes._replace(
            table=np.ascontiguousarray(table, roots.dtype),
            intercepts=intercepts,
            debts=np.zeros(intercepts.shape),
        )
        self._copy_leader(anew=True)

    def keep_features(self, slots: Slots) -> None:
        table, marks, *rest = self._lanes
        lanes = self._lanes = Lanes(table[slots], marks[slots] if self._keeps_marks else marks, *rest)
        self._copy_leader(anew=True)
        lanes.each["n_active"] = lanes.table[:, 1 : 1 + self.n_outputs].any(axis=1).sum(axis=0)
        lanes.clock["features"] = len(slots)

    def dump(self) -> State:
        table, marks, each, intercepts, debts, clock, rarity, *_ = self._lanes
        return {
            "table": table[: self.n_features],
            "marks": as_table(marks[: self.n_features]).reshape(self._marks_shape),
            "ledger": np.concatenate([as_table(each).T, intercepts]),
            "debts": debts,
            "clock": as_table(clock)[0],
            "reviewed": self._reviewed,
            **dump_rarity(rarity),
        }

    def restore(self, state: StateReader) -> None:
        """The settings come from the snapshot too, so a later change of defaults leaves a model as it was."""
        n_lanes = len(self._lanes.each)
        kind: Any = np.float32 if self._races and state.holds("table", np.float32) else np.float64
        table = state.array("table", kind, (self.n_features, 1 + 2 * self.n_outputs, n_lanes), -1e120, 1e120)
        marks = Marks.of_table(state.array("marks", np.int64, self._marks_shape, 0, 2**53))
        ledger = state.array("ledger", np.float64, (Lane.width() + self.n_outputs, n_lanes))
        each, intercepts = Lane.of_table(ledger[: Lane.width()].T), ledger[Lane.width() :]
        stored = state.array("clock", np.float64, (Clock.width() - (state.version == 1),), 0, 2**53)
        clock = Clock.of_table(np.resize(stored, Clock.width()))
        state.require((table[:, 0] > 0).all(), "table")
        state.require(clock["leader"][0] < n_lanes, "clock")
        state.require(self._keeps_marks or each["memory"][0] == UNENDING, "ledger")
        for name in ("step", "epsilon", "memory", "gain"):
            state.require(((each[name] >= 1e-12) & (each[name] <= UNENDING)).all(), "ledger")
        for name in ("min_gain", "gain_squares", "intercept_squares"):
            state.require((each[name] >= 0).all(), "ledger")
        debts = (
            state.array("debts", np.float64, intercepts.shape, -1e40, 1e40)
            if state.version > 1
            else np.zeros(intercepts.shape)
        )
        rarity = read_rarity(state)
        state.require(rarity["common"][0] < max(self.n_outputs, 2), "rarity")
        self._lanes = Lanes(table, marks, each, intercepts, debts, clock, rarity, *self._lanes[-2:])
        self._copy_leader(anew=True)
        self._reviewed = state.count("reviewed")
        if state.version == 1:
            self._start_time()

    @property
    def _marks_shape(self) -> tuple[int, int]:
        return self.n_features, Marks.width() if self._keeps_marks else 0

    def _copy_leader(self, *, anew: bool = False) -> None:
        """After a change that the kernel did not make."""
        if self._races:
            weights = self._lanes.table[:, 1 : 1 + len(self._lanes.intercepts), self.leader]
            if anew:
                self._lanes = self._lanes._replace(leading=np.array(weights, np.float64, order="C"))
            else:
                self._lanes.leading[: self.n_features] = weights[: self.n_features]

    def _start_time(self) -> None:
        """Format 1 counted rows alone. Few errors in many rows show that most of them told little."""
        marks, each, clock = self._lanes.marks, self._lanes.each, self._lanes.clock
        rows = time = int(clock["rows"][0])
        if self._loss != SQUARED and each["memory"][0] == UNENDING:
            time = min(rows, int(_TIME_PER_SQUARED_ERROR * each["intercept_squares"][0]))
        clock["time"], clock["last_upset"] = time, np.maximum(clock["last_upset"] - (rows - time), 0)
        marks["last_seen"] = np.maximum(marks["last_seen"] - (rows - time), 0)
        self._reviewed = min(self._reviewed, time)

    def _review(self) -> None:
        """A lane that forgets also lets go of features that have stopped occurring."""
        now, memories = int(self._lanes.clock["time"][0]), self._lanes.each["memory"]
        for memory in set(memories.tolist()) - {UNENDING}:
            last_seen = self._lanes.marks["last_seen"][: self.n_features]
            patience = int(_MEMORIES_UNTIL_STALE * memory)
            stale = np.flatnonzero((last_seen <= now - patience) & (last_seen > self._reviewed - patience))
            for lane in np.flatnonzero(memories == memory).tolist() if len(stale) else ():
                self._clear(stale, lane)
        self._reviewed = now

    def _clear(self, slots: Slots | Counts, lane: int) -> None:
        table = self._lanes.table
        self._lanes.each["n_active"][lane] -= table[slots, 1 : 1 + self.n_outputs, lane].any(axis=1).sum()
        table[slots, 1:, lane] = 0
