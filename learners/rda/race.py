"""Which lane serves: the one whose loss, raised by a price on its size, has been lowest.

The leader is judged over a long window, so that the active set does not flap between near equals. When
another lane is far ahead over a short window, the stream has changed: that upset restarts the long window.
"""

from learners.core.jit import hot_loop
from learners.core.records import Records
from learners.rda.lanes import NEVER_LEADS, Clock, Lane

_SHORT_WINDOW, _LONG_WINDOW = 500, 20_000
_UPSET_MARGIN, _MARGIN = 0.12, 0.005
_FREE_FEATURES, _FREE_SHARE = 8, 0.02
_FULL_PRICE_AT = 1000


@hot_loop
def note_loss(lane: Lane, clock: Clock, loss: float) -> None:
    # Until a window is full, later rows count for more: every lane was poor at the start.
    short, long = 3 / (clock.rows + 2), 3 / (max(clock.rows - clock.last_upset, 1.0) + 2)
    lane.recent_loss += max(short, 1 / _SHORT_WINDOW) * (loss - lane.recent_loss)
    lane.settled_loss += max(long, 1 / _LONG_WINDOW) * (loss - lane.settled_loss)


@hot_loop
def choose_leader(lanes: Records, clock: Clock) -> None:
    challenger = _best(lanes, clock, True, _UPSET_MARGIN)
    if challenger == clock.leader:
        clock.leader = _best(lanes, clock, False, _MARGIN)
        return
    clock.leader, clock.last_upset = challenger, max(clock.rows - 3 * _SHORT_WINDOW, 0.0)
    for number in range(len(lanes)):
        lanes[number].settled_loss = lanes[number].recent_loss


@hot_loop
def _best(lanes: Records, clock: Clock, of_late: bool, margin: float) -> int:
    """The cheapest lane, if it beats the leader by the margin; else the leader."""
    best = int(clock.leader)
    lowest = (1 - margin) * _loss(lanes[best], of_late) * _size_factor(lanes[best], clock)
    for number in range(len(lanes)):
        lane = lanes[number]
        if lane.price != NEVER_LEADS and _loss(lane, of_late) < lowest:
            cost = _loss(lane, of_late) * _size_factor(lane, clock)
            if cost < lowest:
                lowest, best = cost, number
    return best


@hot_loop
def _loss(lane: Lane, of_late: bool) -> float:
    return lane.recent_loss if of_late else lane.settled_loss


@hot_loop
def _size_factor(lane: Lane, clock: Clock) -> float:
    """A fixed share more for each doubling of the active set, once that is not tiny."""
    size = 1 + max(lane.n_active, 0.0) / (_FREE_FEATURES + _FREE_SHARE * clock.features)
    # No feature can prove itself in a few rows, so the price comes in gradually.
    return float(size ** (lane.price * min(clock.rows / _FULL_PRICE_AT, 1.0)))
