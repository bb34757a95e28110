"""Online standardisation of a regression target, so that one step size suits targets of any scale."""

import numpy as np

from learners.core.arrays import Floats
from learners.core.jit import kernel
from learners.core.snapshot import State, StateReader
from learners.features import moments
from learners.features.moments import BLOCK_START, CENTRE, COUNT, FACTOR, LEFT, MEAN, ROWS, VARIANCE
from learners.features.scaling import read_moments

# Wider than for features: a skewed target's tail is signal, and cutting it would bias the mean.
_CLIP = 20.0


class TargetScaler:
    """`target = centre + scaled * unit`."""

    def __init__(self, enabled: bool) -> None:
        self._enabled = enabled
        self._table: Floats = np.zeros((1, moments.WIDTH))
        self._table[0, FACTOR] = 1

    @property
    def centre(self) -> float:
        return float(self._table[0, CENTRE])

    @property
    def unit(self) -> float:
        return 1 / float(self._table[0, FACTOR])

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
            row[[COUNT, ROWS, BLOCK_START]] = len(targets)
            row[MEAN], row[VARIANCE] = targets.mean(), targets.var()
            moments.set_scaling(row, True)

    def dump(self) -> State:
        return {"moments": self._table}

    def restore(self, state: StateReader) -> None:
        self._table = read_moments(state, 1)
        state.require(self._table[0, FACTOR] > 1e-60, "moments")


@kernel
def _learn_targets(table: Floats, targets: Floats, now: int) -> Floats:
    out = np.empty((3, len(targets)))
    for i, target in enumerate(targets):
        out[1, i], out[2, i] = table[0, CENTRE], 1 / table[0, FACTOR]
        moments.add_to_block(
            table, 0, min(max((target - table[0, CENTRE]) * table[0, FACTOR], -_CLIP), _CLIP)
        )
        table[0, LEFT] -= 1
        # A target that has been constant says nothing of its scale, so each new value is taken whole.
        if table[0, LEFT] <= 0 or table[0, VARIANCE] == 0:
            moments.end_block(table, 0, target, now + i, _CLIP, True)
        out[0, i] = min(max((target - table[0, CENTRE]) * table[0, FACTOR], -_CLIP), _CLIP)
    return out
