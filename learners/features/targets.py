"""Online standardisation of a regression target, so that one step size suits targets of any scale."""

from typing import NamedTuple

import numpy as np

from learners.core.arrays import Floats
from learners.core.jit import hot_loop, kernel
from learners.core.limits import TARGET_CLIP
from learners.core.records import Records, as_table
from learners.core.snapshot import State, StateReader
from learners.features import moments
from learners.features.moments import Moments
from learners.features.scaling import read_moments

_JUMP = 0.1
"""A learner follows smaller moves of the centre or the unit, as a share of the unit, by itself."""
_FIRST_ROWS = 8
"""Until then the scaling says more than the learner does."""
_SHORT_HISTORY = 4 * TARGET_CLIP**2
"""Up to this many targets, a clipped one widens the scale at once. Later, a block of them restarts it."""


class ScaledTargets(NamedTuple):
    scaled: Floats
    centres: Floats
    units: Floats
    """The scaling that was in force before each target."""
    jump: tuple[float, float] | None
    """The arguments of `Learner.retarget`, if the scaling jumped after the last target."""


class TargetScaler:
    """`target = centre + scaled * unit`."""

    def __init__(self, enabled: bool) -> None:
        self._enabled = enabled
        self._table = Moments.zeros()
        self._table["factor"][0] = 1

    @property
    def centre(self) -> float:
        return float(self._table["centre"][0])

    @property
    def unit(self) -> float:
        return 1 / float(self._table["factor"][0])

    def learn(self, targets: Floats, now: int) -> ScaledTargets:
        """Scale and learn these targets, or only the first ones, up to a jump."""
        if not self._enabled:
            return ScaledTargets(targets, np.zeros(1), np.ones(1), None)
        (scaled, centres, units), jumped = _learn_targets(self._table, targets, now)
        jump = (units[-1] / self.unit, (self.centre - centres[-1]) / self.unit) if jumped else None
        return ScaledTargets(scaled, centres, units, jump)

    def scale(self, targets: Floats) -> Floats:
        return (
            np.clip((targets - self.centre) / self.unit, -TARGET_CLIP, TARGET_CLIP)
            if self._enabled
            else targets
        )

    def fit(self, targets: Floats) -> None:
        if self._enabled:
            row = self._table[0]
            row["count"] = row["rows"] = row["block_start"] = len(targets)
            row["mean"], row["variance"] = targets.mean(), targets.var()
            moments.set_scaling(row, True)

    def dump(self) -> State:
        return {"moments": as_table(self._table)}

    def restore(self, state: StateReader) -> None:
        self._table = read_moments(state, 1)
        state.require(self._table["factor"][0] > 1e-60, "moments")


@kernel
def _learn_targets(table: Records, targets: Floats, now: int) -> tuple[tuple[Floats, Floats, Floats], bool]:
    row, out = table[0], np.empty((3, len(targets)))
    for i, target in enumerate(targets):
        centre, factor = row.centre, row.factor
        out[0, i], out[1, i], out[2, i] = _scaled(row, target), centre, 1 / factor
        moments.add_to_block(row, out[0, i])
        row.left -= 1
        # A target that has been constant says nothing of its scale, so each new value is taken whole.
        if (
            row.left <= 0
            or row.variance == 0
            or (abs(out[0, i]) == TARGET_CLIP and row.count < _SHORT_HISTORY)
        ):
            moments.end_block(row, target, now + i, TARGET_CLIP, True)
            moved = max(abs(row.centre - centre) * row.factor, abs(factor / row.factor - 1))
            if moved > _JUMP and now + i >= _FIRST_ROWS:
                return (out[0, : i + 1], out[1, : i + 1], out[2, : i + 1]), True
            out[0, i] = _scaled(row, target)
    return (out[0], out[1], out[2]), False


@hot_loop
def _scaled(row: Moments, target: float) -> float:
    return min(max((target - row.centre) * row.factor, -TARGET_CLIP), TARGET_CLIP)
