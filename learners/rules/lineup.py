"""The contenders and their race. Lane 0 is the linear model's; then each contender has a lane per speed."""

from typing import Any

import numpy as np

from learners.core.arrays import Floats
from learners.core.learner import Samples
from learners.core.snapshot import Section, State, StateReader
from learners.rules.contender import SPEEDS, Contender
from learners.rules.race import Race

NAMES = ("constant", "sparing", "generous", "recent")
CONSTANT, SPARING, GENEROUS, RECENT = range(len(NAMES))

# Against the linear model, rules must be better and not merely fewer.
_LINEAR_SIZE = 8


class Lineup:
    """The recent contender runs only during a trial."""

    def __init__(self, loss: int, sparsity: float) -> None:
        self.contenders = [Contender.empty(1) for _ in range(RECENT)]
        self._race, self._loss = Race(1 + len(NAMES) * len(SPEEDS), loss, sparsity), loss
        self.note_sizes(0)

    @property
    def on_trial(self) -> bool:
        return len(self.contenders) > RECENT

    @property
    def serving(self) -> tuple[Contender, Floats] | None:
        """The leader and its weights, unless the linear model leads."""
        place, speed = divmod(self._race.leader - 1, len(SPEEDS))
        return None if place < 0 else (self.contenders[place], self.contenders[place].lanes[speed])

    def learn(self, linear: Floats, rows: Samples, paces: Floats) -> tuple[Floats, Floats]:
        """Given the linear model's scores: the served scores, and the steadiest losses by contender."""
        scores = np.zeros((len(self._race.lanes), *linear.shape))
        scores[0] = linear
        for place, contender in enumerate(self.contenders):
            contender.learn(rows, self._loss, scores[_lanes(place)])
        served, losses = self._race.run(scores, rows.targets, rows.weights, paces)
        return served, losses[1 :: len(SPEEDS)]

    def start_trial(self) -> None:
        if not self.on_trial:
            self.contenders.append(self.contenders[SPARING])
            self._replace(RECENT, SPARING)

    def lead_of_recent(self) -> float:
        """The least evidence that it beats another list of terms at the same speed, the fastest aside."""
        return min(
            self._race.lead(_lanes(RECENT).start + speed, _lanes(other).start + speed)
            for other in (SPARING, GENEROUS)
            for speed in range(len(SPEEDS) - 1)
        )

    def end_trial(self, *, won: bool) -> None:
        for place in (SPARING, GENEROUS) if won else ():
            self._replace(place, RECENT)
        if self._race.leader >= _lanes(RECENT).start:
            self._race.leader -= _lanes(RECENT).start - _lanes(SPARING).start
        del self.contenders[RECENT]

    def note_sizes(self, n_linear: int) -> None:
        self._race.set_size(slice(1), min(n_linear, _LINEAR_SIZE))
        self._race.set_size(_lanes(RECENT), None)
        for place, contender in enumerate(self.contenders):
            self._race.set_size(_lanes(place), len(contender.terms))

    def report(self, n_linear: int) -> dict[str, Any]:
        losses = self._race.recent_losses()
        standings = [("linear", n_linear, losses[0])] + [
            (NAMES[place], len(contender.terms), losses[_lanes(place)].min())
            for place, contender in enumerate(self.contenders)
        ]
        return {
            "leader": standings[1 + (self._race.leader - 1) // len(SPEEDS)][0],
            "contenders": [
                {"name": name, "n_active": size, "recent_loss": float(loss)} for name, size, loss in standings
            ],
        }

    def dump(self) -> State:
        contenders = {NAMES[place]: Section(own.dump()) for place, own in enumerate(self.contenders)}
        return {"race": Section(self._race.dump()), **contenders}

    def restore(self, state: StateReader, n_features: int, n_outputs: int) -> None:
        names = NAMES if state.has_section(NAMES[RECENT]) else NAMES[:RECENT]
        self.contenders = [Contender.restore(state.section(name), n_features, n_outputs) for name in names]
        self._race.restore(state.section("race"), 1 + len(names) * len(SPEEDS))

    def _replace(self, place: int, source: int) -> None:
        self.contenders[place] = self.contenders[source].copy()
        self._race.lanes[_lanes(place)] = self._race.lanes[_lanes(source)]


def _lanes(contender: int) -> slice:
    return slice(1 + contender * len(SPEEDS), 1 + (contender + 1) * len(SPEEDS))
