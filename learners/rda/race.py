"""Which lane serves: the one whose loss, raised by a price on its size, has been lowest.

The leader is judged over a long window, so that the active set does not flap between near equals. When
another lane is far ahead over a short window, the stream has changed: that upset restarts the long window.
"""

from learners.core.jit import hot_loop
from learners.rda.lanes import (
    FEATURES,
    LAST_UPSET,
    LEADER,
    N_ACTIVE,
    NEVER_LEADS,
    PRICE,
    RECENT_LOSS,
    ROWS,
    SETTLED_LOSS,
    Lanes,
)

_SHORT_WINDOW, _LONG_WINDOW = 500, 20_000
_UPSET_MARGIN, _MARGIN = 0.12, 0.005
_FREE_FEATURES, _FREE_SHARE = 8, 0.02
_FULL_PRICE_AT = 1000


@hot_loop
def note_loss(lanes: Lanes, lane: int, loss: float) -> None:
    _, _, ledger, clock = lanes
    # Until a window is full, later rows count for more: every lane was poor at the start.
    short, long = 3 / (clock[ROWS] + 2), 3 / (max(clock[ROWS] - clock[LAST_UPSET], 1.0) + 2)
    ledger[RECENT_LOSS, lane] += max(short, 1 / _SHORT_WINDOW) * (loss - ledger[RECENT_LOSS, lane])
    ledger[SETTLED_LOSS, lane] += max(long, 1 / _LONG_WINDOW) * (loss - ledger[SETTLED_LOSS, lane])


@hot_loop
def choose_leader(lanes: Lanes) -> None:
    _, _, ledger, clock = lanes
    challenger = _best(lanes, RECENT_LOSS, _UPSET_MARGIN)
    if challenger == clock[LEADER]:
        clock[LEADER] = _best(lanes, SETTLED_LOSS, _MARGIN)
        return
    clock[LEADER], clock[LAST_UPSET] = challenger, max(clock[ROWS] - 3 * _SHORT_WINDOW, 0.0)
    for lane in range(ledger.shape[1]):
        ledger[SETTLED_LOSS, lane] = ledger[RECENT_LOSS, lane]


@hot_loop
def _best(lanes: Lanes, losses: int, margin: float) -> int:
    """The cheapest lane, if it beats the leader by the margin; else the leader."""
    ledger, best = lanes.ledger, int(lanes.clock[LEADER])
    lowest = (1 - margin) * ledger[losses, best] * _size_factor(lanes, best)
    for lane in range(ledger.shape[1]):
        if ledger[PRICE, lane] != NEVER_LEADS and ledger[losses, lane] < lowest:
            cost = ledger[losses, lane] * _size_factor(lanes, lane)
            if cost < lowest:
                lowest, best = cost, lane
    return best


@hot_loop
def _size_factor(lanes: Lanes, lane: int) -> float:
    """A fixed share more for each doubling of the active set, once that is not tiny."""
    _, _, ledger, clock = lanes
    size = 1 + max(ledger[N_ACTIVE, lane], 0.0) / (_FREE_FEATURES + _FREE_SHARE * clock[FEATURES])
    # No feature can prove itself in a few rows, so the price comes in gradually.
    return float(size ** (ledger[PRICE, lane] * min(clock[ROWS] / _FULL_PRICE_AT, 1.0)))
