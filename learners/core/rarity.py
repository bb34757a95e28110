"""How much a row tells, when nearly all rows are of one class.

Such a stream is only as long as its rare rows make it: a thousand more common ones add almost nothing. So
memories, windows and bars of evidence count a common row at its *pace*, below 1, as if that class had been
thinned to a few rows for each rare one. While the other classes hold a tenth of the rows, every pace is 1.

>>> rarity = Rarity.zeros()
>>> paces(rarity, np.arange(100_000) % 1000 == 0)[-1001:-998].round(3).tolist()
[0.004, 1.0, 0.004]
"""

import numpy as np

from learners.core.arrays import Floats
from learners.core.jit import hot_loop, inline, kernel
from learners.core.records import Record, Records, as_table
from learners.core.snapshot import State, StateReader

_COMMON_PER_RARE = 4
_RARE_BELOW = 0.1
_RARE_REMEMBERED = 200
_PRIOR_ROWS = 3


class Rarity(Record):
    """The counts fade at each rare row alone, so a long run of common rows takes less and less time."""

    common: float
    """The number of the class that most rows have, if there is one."""
    n_common: float
    n_rare: float


@inline
def rare_share(rarity: Rarity) -> float:
    return (rarity.n_rare + _PRIOR_ROWS) / (rarity.n_rare + rarity.n_common + 2 * _PRIOR_ROWS)


@inline
def common_pace(rarity: Rarity) -> float:
    share = rare_share(rarity)
    least = _COMMON_PER_RARE * share
    # The second term closes the gap to 1, where a class stops being rare.
    return min(least + (1 - _COMMON_PER_RARE * _RARE_BELOW) * (share / _RARE_BELOW) ** 2, 1.0)


@inline
def rareness(pace: float) -> float:
    """From the common rows' pace: 0 if no class is rare, and 1 from about one row in sixteen."""
    return min(2 * (1 - pace), 1.0)


@hot_loop
def pace_of(rarity: Rarity, target: float) -> float:
    """Count a row of this class, and return its pace."""
    if target == rarity.common:
        rarity.n_common += 1
        return common_pace(rarity)
    kept = 1 - 1 / _RARE_REMEMBERED
    rarity.n_common, rarity.n_rare = kept * rarity.n_common, kept * rarity.n_rare + 1
    if rarity.n_rare > rarity.n_common:
        rarity.common, rarity.n_common, rarity.n_rare = target, rarity.n_rare, rarity.n_common
    return 1.0


@kernel
def paces(rarity: Records, targets: Floats) -> Floats:
    """`pace_of` each row in turn."""
    found = np.empty(len(targets))
    for row, target in enumerate(targets):
        found[row] = pace_of(rarity[0], target)
    return found


def dump_rarity(rarity: Records) -> State:
    return {"rarity": as_table(rarity)[0]}


def read_rarity(state: StateReader) -> Records:
    if state.version == 1:
        return Rarity.zeros()
    return Rarity.of_table(state.array("rarity", np.float64, (Rarity.width(),), 0, 2**53))
