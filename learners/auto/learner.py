"""`auto`: sixteen settings of streaming reweighted RDA learn every row, and the best of late serves.

Under a budget, half of them are scouts that rank all features and never serve. The other half each learn
from one scout's best features alone, so whichever of them serves is within the budget at every moment.

>>> from learners import Model
>>> model = Model({"max_features": 1})
>>> for i in range(300):
...     _ = model.learn_one({"strong": i % 2, "weak": i % 2 + i % 5}, i % 2)
>>> [feature.name for feature in model.active_features()]
['strong']
"""

import math
from typing import Any

import numpy as np

from learners.auto.budget import within_budget
from learners.auto.candidates import CANDIDATES, FOLLOWERS, SCOUTS
from learners.auto.params import AutoParams
from learners.core.active import active_slots
from learners.core.params import Setup
from learners.rda.lanes import NEVER_LEADS
from learners.rda.streaming import StreamingRda

# A chosen feature gives way only to one with clearly more merit, so the active set does not flap.
_INCUMBENCY = 1.2


class Auto(StreamingRda):
    def __init__(self, setup: Setup) -> None:
        assert isinstance(setup.params, AutoParams)
        self._n_followers = len(FOLLOWERS) if setup.max_features or setup.max_groups else 0
        super().__init__(setup, FOLLOWERS + SCOUTS if self._n_followers else CANDIDATES)
        self.uses_groups = setup.max_groups is not None
        prices = self._lanes.each["price"]
        prices[:] = math.log2(1 + setup.params.sparsity)
        if self._n_followers:
            prices[self._n_followers :] = NEVER_LEADS

    def add_features(self, n_features: int) -> None:
        super().add_features(n_features)
        self._lanes.marks["barred"][self.n_features : n_features] = (1 << self._n_followers) - 1

    def report(self) -> dict[str, Any]:
        candidates = [
            {
                **setting._asdict(),
                "recent_loss": float(lane["recent_loss"]),
                "n_active": int(lane["n_active"]),
                "scout": bool(lane["price"] == NEVER_LEADS),
            }
            for lane, setting in zip(self._lanes.each, self.settings, strict=True)
        ]
        return {"leader": self.leader, "candidates": candidates}

    def _review(self) -> None:
        super()._review()
        for follower in range(self._n_followers):
            self._follow(follower, self._n_followers + follower)

    def _follow(self, follower: int, scout: int) -> None:
        table, barred = self._lanes.table, self._lanes.marks["barred"][: self.n_features]
        allowed = barred >> follower & 1 == 0
        weights = table[: self.n_features, 1 : 1 + self.n_outputs, scout].astype(np.float64)
        found = active_slots(weights)
        # A weight over its standard error, squared: about the loss that the feature saves.
        merits = np.square(weights[found]).sum(axis=1) * np.square(table[found, 0, scout])
        merits[allowed[found]] *= _INCUMBENCY
        groups = self.groups[found] if self.uses_groups else found
        chosen = found[within_budget(merits, groups, self.setup.max_features, self.setup.max_groups)]
        entering = chosen[~allowed[chosen]]
        allowed[chosen] = False
        leaving = np.flatnonzero(allowed)
        self._clear(leaving, follower)
        barred[leaving] |= 1 << follower
        barred[entering] &= ~(1 << follower)
        table[entering, :, follower] = table[entering, :, scout]
        self._lanes.each["n_active"][follower] += len(entering)
