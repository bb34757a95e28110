"""Which lane serves: the one whose loss, raised by a price on its size, has been lowest.

The leader is judged over a long window, so that the active set does not flap between near equals. When
another lane is far ahead over a short window, the stream has changed: that upset restarts the long window.
Windows count rows at their pace, so with a rare class they hold as many rare rows however rare it is.
"""

from learners.core.jit import hot_loop, inline
from learners.core.records import Records
from learners.rda.lanes import NEVER_LEADS, Clock, Lane

_SHORT_WINDOW, _LONG_WINDOW = 500, 20_000
_UPSET_MARGIN, _MARGIN = 0.12, 0.005
_FREE_FEATURES, _FREE_SHARE = 8, 0.02
_FULL_PRICE_AT = 1000
# Factors for a rare class. Its loss is noisier, and a few per cent of it are worth much more in ranking.
_RARE_MARGIN, _RARE_RAMP, _RARE_PRICE = 3, 6, 0.25


@hot_loop
def note_loss(lane: Lane, clock: Clock, loss: float, pace: float) -> None:
    # Until a window is full, later rows count for more: every lane was poor at the start.
    short, long = 3 / (clock.time + 2), 3 / (max(clock.time - clock.last_upset, 1.0) + 2)
    lane.recent_loss += pace * max(short, 1 / _SHORT_WINDOW) * (loss - lane.recent_loss)
    lane.settled_loss += pace * max(long, 1 / _LONG_WINDOW) * (loss - lane.settled_loss)


@inline
def choose_leader(lanes: Records, clock: Clock, rareness: float) -> None:
    challenger = _best(lanes, clock, True, rareness)
    if challenger == clock.leader:
        clock.leader = _best(lanes, clock, False, rareness)
        return
    clock.leader, clock.last_upset = challenger, max(clock.time - 3 * _SHORT_WINDOW, 0.0)
    for number in range(len(lanes)):
        lanes[number].settled_loss = lanes[number].recent_loss


@hot_loop
def _best(lanes: Records, clock: Clock, of_late: bool, rareness: float) -> int:
    """The cheapest lane that beats the leader by its margin; else the leader."""
    # No feature can prove itself in a few rows, so the price comes in gradually.
    ramp = _FULL_PRICE_AT * (1 + (_RARE_RAMP - 1) * rareness)
    charged = min(clock.time / ramp, 1.0) * (1 + (_RARE_PRICE - 1) * rareness)
    best = int(clock.leader)
    leader = lanes[best]
    lowest = to_beat = _loss(leader, of_late) * _size_factor(leader, clock, charged)
    for number in range(len(lanes)):
        lane = lanes[number]
        margin = _UPSET_MARGIN if of_late else _margin(lane, leader, clock, rareness)
        bar = min(lowest, (1 - margin) * to_beat)
        if lane.price != NEVER_LEADS and _loss(lane, of_late) < bar:
            cost = _loss(lane, of_late) * _size_factor(lane, clock, charged)
            if cost < bar:
                lowest, best = cost, number
    return best


@hot_loop
def _margin(lane: Lane, leader: Lane, clock: Clock, rareness: float) -> float:
    """A rare class widens it, except for a lane of half the leader's size."""
    if 2 * lane.n_active >= leader.n_active:
        return _MARGIN * (1 + (_RARE_MARGIN - 1) * rareness)
    # Among the first rare rows, a few features lead by luck as often as by merit.
    is_early = lane.n_active > 1 and clock.time <= _FULL_PRICE_AT
    return _MARGIN * (1 + is_early * (2 * _RARE_MARGIN - 1) * rareness)


@hot_loop
def _loss(lane: Lane, of_late: bool) -> float:
    return lane.recent_loss if of_late else lane.settled_loss


@hot_loop
def _size_factor(lane: Lane, clock: Clock, charged: float) -> float:
    """A fixed share more for each doubling of the active set, once that is not tiny."""
    size = 1 + max(lane.n_active, 0.0) / (_FREE_FEATURES + _FREE_SHARE * clock.features)
    return float(size ** (lane.price * charged))
