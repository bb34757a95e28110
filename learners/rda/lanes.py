"""The state of streaming reweighted RDA: one setting, or sixteen ("lanes") side by side.

Lanes are the last axis of the large arrays, so that a kernel takes them as one vector (`core/vectors.py`).
"""

from typing import Annotated, NamedTuple

import numpy as np

from learners.core.arrays import Floats
from learners.core.records import Record, Records
from learners.core.vectors import WIDTH
from learners.rda.precision import Cells

RACE_LANES = WIDTH

PRIOR_SQUARES = 0.3
"""Where a sum of squared gradients starts, so that one or two samples are not overwhelming evidence."""
NEVER_LEADS = -1.0
"""As a lane's `price`."""
UNENDING = 1e18
"""As a lane's `memory`."""


class Lane(Record):
    """First the settings, then what the lane has learned."""

    step: float
    threshold: float
    min_gain: float
    epsilon: float
    memory: float
    price: float
    entry_bar: float
    exit_bar: float
    relief: float
    gain: float
    gain_squares: float
    intercept_squares: float
    recent_loss: float
    settled_loss: float
    n_active: float


class Clock(Record):
    rows: float
    features: float
    mean_weight: float
    leader: float
    last_upset: float
    """In `time`, as are `Lane.memory` and `Marks.last_seen`."""
    time: float
    """The rows, each at its pace."""


class Marks(Record):
    barred: int
    """A bit for each lane that may not use the feature."""
    last_seen: int


_ByLane = Annotated[Cells, (np.float32, RACE_LANES)]


class Work(Record):
    """The numbers for the row in hand, by lane in the table's precision. None of it outlasts a call."""

    fade: _ByLane
    """1 less the decay, which single precision could not tell from 1."""
    per_memory: _ByLane
    step: _ByLane
    epsilon: _ByLane
    entry_bar: _ByLane
    exit_bar: _ByLane
    relief: _ByLane
    squares: _ByLane
    growth: _ByLane
    """Of the active set."""
    dither: float
    times: float
    """How often the row counts."""


WORK_ALONE = np.dtype(
    [(name, np.float64, (1,) * len(shape)) for name, _, *shape in Work.dtype.descr], align=True
)
"""The type of the work tells the compiler the number of lanes."""


class Lanes(NamedTuple):
    table: Cells
    """Features by (the root of the summed squared gradients, K weights, K dual sums) by lanes."""
    marks: Records
    """By feature. A single lane that never forgets has none."""
    each: Records
    intercepts: Floats
    debts: Floats
    """The recent sum of the residuals, while a class is rare. Both are outputs by lanes."""
    clock: Records
    rarity: Records
    work: Records
    leading: Floats
    """In a race, the leader's weights in double precision and close together, features by outputs."""
