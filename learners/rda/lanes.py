"""The state of streaming reweighted RDA: one setting, or sixteen ("lanes") side by side.

Lanes are the last axis of every array, so the processor updates them together with vector instructions.
"""

from typing import NamedTuple

from learners.core.arrays import Counts, Floats

RACE_LANES = 16

# Rows of `Lanes.ledger`: first the settings, then what each lane has learned, then one intercept per output.
STEP, THRESHOLD, MIN_GAIN, EPSILON, MEMORY, PRICE = range(6)
ENTRY_BAR, EXIT_BAR, RELIEF = range(6, 9)
GAIN, GAIN_SQUARES, INTERCEPT_SQUARES, RECENT_LOSS, SETTLED_LOSS, N_ACTIVE, INTERCEPTS = range(9, 16)
# Entries of `Lanes.clock`.
ROWS, FEATURES, MEAN_WEIGHT, LEADER, LAST_UPSET = range(5)
# Columns of `Lanes.marks`: a bit for each lane that may not use the feature, and the row that last held it.
BARRED, LAST_SEEN = range(2)

PRIOR_SQUARES = 0.3
"""Where a sum of squared gradients starts, so that one or two samples are not overwhelming evidence."""
NEVER_LEADS = -1.0
"""As a lane's PRICE."""


class Lanes(NamedTuple):
    table: Floats
    """Features by (the root of the summed squared gradients, K weights, K dual sums) by lanes."""
    marks: Counts
    """It has no columns for a single lane that never forgets."""
    ledger: Floats
    clock: Floats
