"""Online standardisation of a regression target, so that one step size suits targets of any scale."""

import numpy as np

from learners.core.arrays import Floats
from learners.core.jit import kernel
from learners.core.records import Records, as_table
from learners.core.snapshot import State, StateReader
from learners.features import moments
from learners.features.moments import Moments
from learners.features.scaling import read_moments

# Wider than for features: a skewed target's tail is signal, and cutting it would bias the mean.
_CLIP = 20.0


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

    def learn(self, targets: Floats, now: int) -> tuple[Floats, Floats | float, Floats | float]:
        """The scaled targets, and the centre and unit that were in force before each."""
        if not self._enabled:
            return targets, 0.0, 1.0
        scaled, centres, units = _learn_targets(self._table, targets, now)
        return scaled, centres, units

    def scale(self, targets: Floats) -> Floats:
        return np.clip((targets - self.centre) / self.unit, -_CLIP, _CLIP) if self._enabled else targets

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
def _learn_targets(table: Records, targets: Floats, now: int) -> Floats:
    row, out = table[0], np.empty((3, len(targets)))
    for i, target in enumerate(targets):
        out[1, i], out[2, i] = row.centre, 1 / row.factor
        moments.add_to_block(row, min(max((target - row.centre) * row.factor, -_CLIP), _CLIP))
        row.left -= 1
        # A target that has been constant says nothing of its scale, so each new value is taken whole.
        if row.left <= 0 or row.variance == 0:
            moments.end_block(row, target, now + i, _CLIP, True)
        out[0, i] = min(max((target - row.centre) * row.factor, -_CLIP), _CLIP)
    return out
