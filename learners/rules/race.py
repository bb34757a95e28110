"""Which lane serves: the one whose recent loss, raised by a price on its size, is lowest.

Every lane is scored before it learns, so the race is a running test on held-out rows. It is what sets the
number of terms, and what keeps `rules` from being worse than a linear model.
"""

import math

import numpy as np

from learners.core.arrays import Floats
from learners.core.jit import hot_loop, kernel
from learners.core.losses import SQUARED, loss_and_residual
from learners.core.records import Record, Records, as_table
from learners.core.snapshot import State, StateReader

_SHORT_WINDOW, _LONG_WINDOW = 300, 6000
_MARGIN, _SHARE = 1.5, 0.002
_UPSET_MARGIN, _UPSET_SHARE = 8.0, 0.1
_FREE_TERMS, _FULL_PRICE_AT = 8, 1000
_FOR_ANY_TERM, _PER_DOUBLING, _HEAD_START = 4.0, 1.0, 7.0
_LARGEST_LOSS = 10.0
# Where a target has almost no noise, halving a negligible error must not pay for many more terms.
_NEGLIGIBLE, _CONSTANT_LANE = 0.05, 1


class Lane(Record):
    recent: float
    settled: float
    """Fading sums of losses, over the short and the long window."""
    doublings: float
    """Of its size, or -1 if it may not lead."""
    hurdle: float
    """The evidence that a model of its size must show."""


class Clock(Record):
    time: float
    last_upset: float
    recent_rows: float
    settled_rows: float
    leader: float


class Race:
    def __init__(self, n_lanes: int, loss: int, sparsity: float) -> None:
        self.lanes, self._clock = Lane.zeros(n_lanes), Clock.zeros()
        self._loss, self._sparsity = loss, sparsity

    @property
    def leader(self) -> int:
        return int(self._clock["leader"][0])

    @leader.setter
    def leader(self, lane: int) -> None:
        self._clock["leader"] = lane

    def run(self, scores: Floats, targets: Floats, weights: Floats, paces: Floats) -> tuple[Floats, Floats]:
        """From lanes by rows by outputs: the scores that were served, and the losses, lanes by rows."""
        return _run(self.lanes, self._clock, scores, targets, weights, paces, self._loss, self._sparsity)

    def set_size(self, lanes: slice, n_terms: int | None) -> None:
        """None bars them from leading."""
        doublings = -1 if n_terms is None else math.log2(1 + n_terms / _FREE_TERMS)
        self.lanes["doublings"][lanes] = doublings
        self.lanes["hurdle"][lanes] = _FOR_ANY_TERM + _PER_DOUBLING * doublings if n_terms else 0.0

    def recent_losses(self) -> Floats:
        losses: Floats = self.lanes["recent"] / max(self._clock["recent_rows"][0], 1e-9)
        return losses

    def lead(self, lane: int, other: int) -> float:
        """The evidence, in natural units of likelihood, that a lane has done better than the other."""
        own, theirs = self.lanes["settled"][[lane, other]].tolist()
        noise = 2 * theirs / max(self._clock["settled_rows"][0], 1e-9) if self._loss == SQUARED else 1.0
        return float((theirs - own) / max(noise, 1e-300))

    def dump(self) -> State:
        return {"lanes": as_table(self.lanes), "clock": as_table(self._clock)[0]}

    def restore(self, state: StateReader, n_running: int) -> None:
        shape = (len(self.lanes), Lane.width())
        self.lanes = Lane.of_table(state.array("lanes", np.float64, shape, -1, 1e110))
        self._clock = Clock.of_table(state.array("clock", np.float64, (Clock.width(),), 0, 2**53))
        state.require(self.leader < n_running and (self.lanes["doublings"][n_running:] < 0).all(), "lanes")


@kernel
def _run(
    lanes: Records,
    clocks: Records,
    scores: Floats,
    targets: Floats,
    weights: Floats,
    paces: Floats,
    loss: int,
    sparsity: float,
) -> tuple[Floats, Floats]:
    clock, n_outputs = clocks[0], scores.shape[2]
    served, losses = np.empty((len(targets), n_outputs)), np.empty((len(lanes), len(targets)))
    residual = np.empty(n_outputs)
    for row in range(len(targets)):
        leader = int(clock.leader)
        for k in range(n_outputs):
            served[row, k] = scores[leader, row, k]
        clock.time += paces[row]
        # Until a window is full, later rows count for more: every lane was poor at the start.
        short = 1 - paces[row] * max(2 / (clock.time + 2), 1 / _SHORT_WINDOW)
        long = 1 - paces[row] * max(2 / (max(clock.time - clock.last_upset, 0.0) + 2), 1 / _LONG_WINDOW)
        clock.recent_rows = short * clock.recent_rows + weights[row]
        clock.settled_rows = long * clock.settled_rows + weights[row]
        usual = lanes[leader].settled / clock.settled_rows
        largest = max(_LARGEST_LOSS, 50 * usual)
        for place in range(len(lanes)):
            own = losses[place, row] = min(
                loss_and_residual(loss, scores[place, row], targets[row], residual), largest
            )
            lanes[place].recent = short * lanes[place].recent + weights[row] * own
            lanes[place].settled = long * lanes[place].settled + weights[row] * own
        noise, floor = (2 * usual, _NEGLIGIBLE) if loss == SQUARED else (1.0, 0.0)
        _choose(lanes, clock, noise, sparsity, floor)
    return served, losses


@hot_loop
def _choose(lanes: Records, clock: Clock, noise: float, sparsity: float, floor: float) -> None:
    """A lane that is far ahead over the short window shows a change, which restarts the long window."""
    recent, settled = _costs(lanes, int(clock.leader), clock.time, noise, sparsity, floor)
    to_upset = (1 - _UPSET_SHARE) * recent - _UPSET_MARGIN * noise
    to_beat, upset = (1 - _SHARE) * settled - _MARGIN * noise, -1
    for place in range(len(lanes)):
        if lanes[place].doublings >= 0:
            recent, settled = _costs(lanes, place, clock.time, noise, sparsity, floor)
            if settled < to_beat:
                clock.leader, to_beat = place, settled
            if recent < to_upset:
                upset, to_upset = place, recent
    if upset >= 0:
        clock.leader, clock.settled_rows = upset, clock.recent_rows
        clock.last_upset = max(clock.time - 2 * _SHORT_WINDOW, 0.0)
        for place in range(len(lanes)):
            lanes[place].settled = lanes[place].recent


@hot_loop
def _costs(
    lanes: Records, place: int, time: float, noise: float, sparsity: float, floor: float
) -> tuple[float, float]:
    """No term can prove itself in a few rows. So prices come in as the linear lane's head start fades."""
    lane, ramp = lanes[place], min(time / _FULL_PRICE_AT, 1.0)
    share, constant = ramp * sparsity * lane.doublings, lanes[_CONSTANT_LANE]
    hurdle = ramp * lane.hurdle + (1 - ramp) * (_HEAD_START if place else 0.0)
    recent = lane.recent + share * max(lane.recent, floor * constant.recent)
    return recent, lane.settled + share * max(lane.settled, floor * constant.settled) + hurdle * noise
