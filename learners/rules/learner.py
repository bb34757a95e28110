"""`rules`: RuleFit (Friedman and Popescu, "Predictive Learning via Rule Ensembles", 2008) made incremental.

Four models learn every row, and the best of late serves: `auto`, a sparing and a generous list of terms that
are refitted to a buffer of rows, and after a rise in the loss a list that is fitted to the rows since. If
that one wins, the stream has changed, and the buffer forgets what came before.

>>> from learners import Model
>>> model = Model({"learner": "rules"})
>>> x = np.random.default_rng(0).integers(10, size=(2000, 3))
>>> _ = model.learn_many([{"a": a, "b": b, "c": c} for a, b, c in x], (x[:, 0] > 6) & (x[:, 2] <= 3))
>>> [term.name for term in model.active_features()]
['a > 6 and c <= 3']
"""

from collections.abc import Callable, Sequence
from typing import Any

import msgspec
import numpy as np

from learners.auto.learner import Auto
from learners.auto.params import AutoParams
from learners.core.active import active_slots
from learners.core.arrays import Flags, Floats, Slots
from learners.core.jit import kernel
from learners.core.learner import Learner, Rescale, Samples
from learners.core.losses import LOSS_CODES
from learners.core.params import Setup
from learners.core.rarity import Rarity, dump_rarity, paces, read_rarity
from learners.core.snapshot import Section, State, StateReader
from learners.core.terms import Terms
from learners.rules.buffer import Buffer
from learners.rules.contender import SPEEDS, Contender
from learners.rules.drift import Watch
from learners.rules.fit import Fit, Problem
from learners.rules.params import RulesParams
from learners.rules.prices import Temper
from learners.rules.race import Race
from learners.rules.stepwise import Budget
from learners.rules.table import Table

_NAMES = ("sparing", "generous", "recent")
_SPARING, _GENEROUS, _RECENT = range(3)
_TEMPERS = (Temper(1.0, 2.0), Temper(0.12, 4.0), Temper(1.0, 2.0))

_DEFAULT_TERMS, _MOST_TERMS = 256, 512
_FIRST_REFIT, _GROWTH, _RECENT_GROWTH, _LONGEST_REST = 30, 0.18, 0.5, 4
_ROUNDS, _FIT_ROUNDS, _WORTH_A_ROUND = 3, 12, 0.005
_WATCH_EVERY, _REPLAYED = 500, 300
_PROOF_OF_CHANGE = 10.0
_LINEAR_SIZE = 8
_WEIGHT_MEMORY = 1000

_ScaleTargets = Callable[[Floats], Floats]


class _Schedule(msgspec.Struct):
    """In rows of the stream."""

    next_refit: int = _FIRST_REFIT
    rest: int = 1
    """A factor on the gap between refits, which grows while they find nothing."""
    change: int | None = None
    """Where the recent contender's rows begin, while there is one."""
    next_recent_refit: int = 0
    refits: int = 0
    changes: int = 0


class Rules(Learner):
    slow_reviews = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        assert isinstance(setup.params, RulesParams)
        self._params, self._loss = setup.params, LOSS_CODES[setup.params.loss]
        self.uses_groups = setup.max_groups is not None
        self._linear = self._new_linear()
        self._contenders = [Contender.empty(1) for _ in _NAMES]
        self._race = Race(1 + len(_NAMES) * len(SPEEDS), self._loss, setup.params.sparsity)
        self._buffer = Buffer(setup.params.buffer, setup.buffer_bytes, setup.task == "regression")
        self._watch, self._schedule, self._rarity = Watch(), _Schedule(), Rarity.zeros()
        self._mean_weight: Floats = np.zeros(1)
        self._note_sizes()

    @property
    def terms(self) -> Terms | None:
        lane = self._race.leader
        return self._contenders[(lane - 1) // len(SPEEDS)].terms if lane else None

    @property
    def weights(self) -> Floats:
        return self._served()[1:] if self._race.leader else self._linear.weights

    @property
    def intercept(self) -> Floats:
        return self._served()[0] if self._race.leader else self._linear.intercept

    @property
    def gain(self) -> float:
        return 1.0 if self._race.leader else self._linear.gain

    @property
    def review_within(self) -> int:
        schedule = self._schedule
        due = min(
            schedule.next_refit,
            schedule.next_refit if schedule.change is None else schedule.next_recent_refit,
        )
        return min(due - self._buffer.n_seen, _WATCH_EVERY)

    def in_use(self) -> Flags:
        used = self._linear.in_use()
        for contender in self._contenders:
            used[contender.terms.slots] = True
        return used

    def examples(self) -> Samples:
        return self._buffer.rows()

    def learn(self, scaled: Samples, raw: Samples) -> Floats:
        weights = _relative(self._mean_weight, self._buffer.n_seen, raw.weights)
        rows = Samples(raw.indptr, raw.slots, raw.values, scaled.targets, weights)
        scores = np.zeros((len(self._race.lanes), len(weights), self.n_outputs))
        scores[0] = self._linear.learn(scaled, raw)
        for place in range(_RECENT + (self._schedule.change is not None)):
            self._contenders[place].learn(rows, self._loss, scores[_lanes(place)])
        own_paces = (
            np.ones(len(weights)) if self.setup.task == "regression" else paces(self._rarity, raw.targets)
        )
        served, losses = self._race.run(scores, scaled.targets, weights, own_paces)
        self._buffer.add(raw._replace(weights=weights), losses[_lanes(_GENEROUS).start], own_paces)
        self._watch.add(losses[_lanes(_SPARING).start])
        return served

    def fit(self, scaled: Samples, raw: Samples) -> None:
        """A shuffled pass decides the race. Then every contender is fitted thoroughly."""
        known, places = np.unique(raw.targets, return_index=True)

        def scale_targets(targets: Floats) -> Floats:
            return scaled.targets[places[np.searchsorted(known, targets)]]

        order = np.random.default_rng(self.setup.seed).permutation(len(raw.targets))
        while (first := self._buffer.n_seen) < len(order):
            rows = order[first : first + max(min(self.review_within, 10 + first // 8), 1)]
            self.learn(scaled.take(rows), raw.take(rows))
            self._linear.review(lambda samples: samples)
            self._review(scale_targets)
        self._refit((_SPARING, _GENEROUS), 0, scale_targets, _FIT_ROUNDS)
        self._linear = self._new_linear()
        self._grow_linear()
        self._linear.fit(scaled, raw)
        self._note_sizes()

    def review(self, rescale: Rescale) -> None:
        def scale_targets(targets: Floats) -> Floats:
            if self.setup.task != "regression":
                return targets
            nothing = np.zeros(1, np.int64), np.zeros(0, np.int32), np.zeros(0)
            return rescale(Samples(*nothing, targets, targets)).targets

        self._linear.review(rescale)
        self._review(scale_targets)

    def retarget(self, ratio: float, moved: float) -> None:
        self._linear.retarget(ratio, moved)
        for contender in self._contenders:
            contender.retarget(ratio, moved)

    def report(self) -> dict[str, Any]:
        losses, schedule = self._race.recent_losses(), self._schedule
        names = ["linear", *(name for name in _NAMES for _ in SPEEDS)]
        sizes = [len(active_slots(self._linear.weights)), *(len(own.terms) for own in self._contenders)]
        lanes = [slice(1), *map(_lanes, range(_RECENT + (schedule.change is not None)))]
        return {
            "leader": names[self._race.leader],
            "contenders": [
                {"name": names[own.start or 0], "n_active": size, "recent_loss": float(losses[own].min())}
                for own, size in zip(lanes, sizes, strict=False)
            ],
            "refits": schedule.refits,
            "changes": schedule.changes,
            "buffer": len(self._buffer),
        }

    def add_features(self, n_features: int) -> None:
        self._linear.groups = self.groups
        self._linear.add_features(n_features)
        self._linear.n_features = n_features

    def add_outputs(self, n_outputs: int) -> None:
        self._linear.add_outputs(n_outputs)
        self._linear.n_outputs = n_outputs
        for contender in self._contenders:
            contender.add_outputs(n_outputs)

    def keep_features(self, slots: Slots) -> None:
        self._linear.groups = self.groups
        self._linear.keep_features(slots)
        self._linear.n_features = len(slots)
        self._buffer.keep_features(slots)
        for contender in self._contenders:
            contender.keep_features(slots)

    def dump(self) -> State:
        parts = {"linear": self._linear, "race": self._race, "buffer": self._buffer, "watch": self._watch}
        return {
            **{name: Section(part.dump()) for name, part in parts.items()},  # type: ignore[attr-defined]
            **{name: Section(own.dump()) for name, own in zip(_NAMES, self._contenders, strict=True)},
            **dump_rarity(self._rarity),
            "schedule": self._schedule,
            "mean_weight": self._mean_weight,
        }

    def restore(self, state: StateReader) -> None:
        linear = self._linear
        linear.n_features, linear.n_outputs, linear.groups = self.n_features, self.n_outputs, self.groups
        linear.restore(state.section("linear"))
        self._race.restore(state.section("race"))
        n_classes = None if self.setup.task == "regression" else max(self.n_outputs, 2)
        self._buffer.restore(state.section("buffer"), self.n_features, n_classes)
        self._watch.restore(state.section("watch"), self._buffer.n_seen)
        self._contenders = [
            Contender.restore(state.section(name), self.n_features, self.n_outputs) for name in _NAMES
        ]
        for name, contender in zip(_NAMES, self._contenders, strict=True):
            groups = set(self.groups[contender.terms.slots].tolist()) if self.uses_groups else ()
            fits = len(contender.terms) <= min(self.setup.max_features or _DEFAULT_TERMS, _MOST_TERMS)
            state.require(fits and len(groups) <= (self.setup.max_groups or 0), name, "is over the budget")
        self._rarity, self._schedule = read_rarity(state), state.value("schedule", _Schedule)
        counts = [count or 0 for count in msgspec.structs.astuple(self._schedule)]
        state.require(0 <= min(counts) <= max(counts) <= 2**53, "schedule")
        self._mean_weight = state.array("mean_weight", np.float64, (1,), 0, 1e13)

    def _new_linear(self) -> Learner:
        return Auto(self.setup._replace(params=AutoParams(loss=self.setup.params.loss)))

    def _grow_linear(self) -> None:
        if self.n_outputs > 1:
            self._linear.add_outputs(self.n_outputs)
            self._linear.n_outputs = self.n_outputs
        self.add_features(self.n_features)

    def _served(self) -> Floats:
        contender, speed = divmod(self._race.leader - 1, len(SPEEDS))
        served: Floats = self._contenders[contender].lanes[speed]
        return served

    def _review(self, scale_targets: _ScaleTargets) -> None:
        schedule, now = self._schedule, self._buffer.n_seen
        self._settle_change()
        if (change := self._watch.alarm()) is not None:
            if schedule.change is None:
                self._replace(_RECENT, _SPARING)
            schedule.change, schedule.next_recent_refit, schedule.rest = change, now, 1
        if now >= schedule.next_refit:
            found = self._refit((_SPARING, _GENEROUS), 0, scale_targets, _ROUNDS)
            settled = not found and len(self._buffer) < now and schedule.change is None
            schedule.rest = min(2 * schedule.rest, _LONGEST_REST) if settled else 1
            schedule.next_refit = now + max(int(schedule.rest * _GROWTH * len(self._buffer)), _FIRST_REFIT)
        if schedule.change is not None and now >= schedule.next_recent_refit:
            self._refit((_RECENT,), schedule.change, scale_targets, _ROUNDS)
            schedule.next_recent_refit = now + max(
                int(_RECENT_GROWTH * (now - schedule.change)), _FIRST_REFIT
            )
        self._buffer.thin(self.n_outputs, (now * 0.618_033_988_75) % 1)
        self._note_sizes()

    def _settle_change(self) -> None:
        """End the recent contender's trial, if it has won or has had its chance."""
        schedule, race = self._schedule, self._race
        if schedule.change is None:
            return
        lead = min(
            race.lead(_lanes(_RECENT).start + speed, _lanes(other).start + speed)
            for other in (_SPARING, _GENEROUS)
            for speed in range(2)
        )
        if lead > _PROOF_OF_CHANGE:
            self._buffer.forget(schedule.change)
            self._replace(_SPARING, _RECENT)
            self._replace(_GENEROUS, _RECENT)
            schedule.next_refit, schedule.changes = self._buffer.n_seen, schedule.changes + 1
        elif (
            2 * self._buffer.count(schedule.change) < len(self._buffer)
            or self._buffer.n_seen < schedule.change + 2000
        ):
            return
        if race.leader >= _lanes(_RECENT).start:
            race.leader -= (_RECENT - _SPARING) * len(SPEEDS)
        schedule.change, self._contenders[_RECENT] = None, Contender.empty(self.n_outputs)

    def _replace(self, place: int, source: int) -> None:
        self._contenders[place] = self._contenders[source].copy()
        self._race.lanes[_lanes(place)] = self._race.lanes[_lanes(source)]

    def _note_sizes(self) -> None:
        # Against the linear model, rules must be better and not merely fewer.
        self._race.set_size(slice(1), min(len(active_slots(self._linear.weights)), _LINEAR_SIZE))
        for place, contender in enumerate(self._contenders):
            resting = place == _RECENT and self._schedule.change is None
            self._race.set_size(_lanes(place), None if resting else len(contender.terms))

    def _refit(self, places: Sequence[int], since: int, scale_targets: _ScaleTargets, rounds: int) -> bool:
        """Refit these contenders to the rows from `since` on. Returns whether the sparing terms changed."""
        rows = self._buffer.rows(since)
        if not len(rows.targets):
            return False
        rows = rows._replace(targets=scale_targets(rows.targets))
        problem, before = self._problem(rows), set(self._contenders[_SPARING].terms.items)
        latest = rows.take(np.arange(max(len(rows.targets) - _REPLAYED, 0), len(rows.targets)))
        for place in places:
            old = self._contenders[place]
            fit = Fit(problem, _TEMPERS[place], old.terms, old.fitted)
            for _ in range(rounds):
                if fit.improve() < 10 + _WORTH_A_ROUND * fit.loss:
                    break
            new = self._contenders[place] = Contender(*fit.exchange_group(2).result())
            # The faster lanes catch up with what has drifted lately.
            new.learn(latest, self._loss, np.empty((len(SPEEDS), len(latest.targets), self.n_outputs)))
        self._schedule.refits += 1
        return len(before) != len(self._contenders[_SPARING].terms)

    def _problem(self, rows: Samples) -> Problem:
        setup, random = self.setup, np.random.default_rng([self.setup.seed, self._schedule.refits])
        table = Table(rows, self.features, np.flatnonzero(self.in_use()), self.n_outputs, random)
        # Selection costs the outputs times the cube of the terms.
        affordable = int(_MOST_TERMS / max(self.n_outputs / 2, 1) ** (1 / 3))
        budget = Budget(min(setup.max_features or _DEFAULT_TERMS, affordable), setup.max_groups)
        return Problem(
            table,
            self._loss,
            rows.targets,
            rows.weights,
            budget,
            self.groups,
            self._params.max_conditions,
            random,
        )


def _lanes(contender: int) -> slice:
    """Lane 0 is the linear model's."""
    return slice(1 + contender * len(SPEEDS), 1 + (contender + 1) * len(SPEEDS))


@kernel
def _relative(mean: Floats, n_seen: int, weights: Floats) -> Floats:
    """Each weight over the recent mean, so that weights that sum to 1 teach as much as weights of 1."""
    relative = np.empty(len(weights))
    for row in range(len(weights)):
        mean[0] += (weights[row] - mean[0]) / min(n_seen + row + 1, _WEIGHT_MEMORY)
        relative[row] = min(max(weights[row] / mean[0], 1e-6), _WEIGHT_MEMORY) if mean[0] > 0 else 1.0
    return relative
