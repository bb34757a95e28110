"""`rules`: RuleFit (Friedman and Popescu, "Predictive Learning via Rule Ensembles", 2008) made incremental.

Several models learn every row, and the best of late serves: `auto`, a constant, and a sparing and a generous
list of terms that are refitted to a buffer of rows. After a rise in the loss, one more list is fitted to the
rows since. If it wins, the stream has changed, and the buffer forgets what came before.

>>> from learners import Model
>>> model = Model({"learner": "rules"})
>>> x = np.random.default_rng(0).integers(10, size=(2000, 3))
>>> _ = model.learn_many([{"a": a, "b": b, "c": c} for a, b, c in x], (x[:, 0] > 6) & (x[:, 2] <= 3))
>>> [term.name for term in model.active_features()]
['a > 6 and c <= 3']
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec
import numpy as np

from learners.auto.learner import Auto
from learners.auto.params import AutoParams
from learners.core.active import active_slots
from learners.core.arrays import Flags, Floats, Slots
from learners.core.jit import kernel
from learners.core.learner import Learner, Rescale, Samples
from learners.core.limits import MAX_MAGNITUDE
from learners.core.losses import LOSS_CODES
from learners.core.params import Setup
from learners.core.rarity import Rarity, dump_rarity, paces, read_rarity
from learners.core.snapshot import Section, State, StateReader
from learners.core.terms import Terms
from learners.rules.buffer import Buffer
from learners.rules.contender import SPEEDS, Contender
from learners.rules.drift import Watch
from learners.rules.fit import Fit, Problem
from learners.rules.lineup import CONSTANT, GENEROUS, RECENT, SPARING, Lineup
from learners.rules.params import RulesParams
from learners.rules.prices import Temper
from learners.rules.stepwise import Budget
from learners.rules.table import Table, is_table

_TEMPERS = {SPARING: Temper(0.95, 3.0), GENEROUS: Temper(0.08, 12.0), RECENT: Temper(0.95, 3.0)}
_DEFAULT_TERMS, _MOST_TERMS = 256, 512
_SHORTEST_GAP, _LONGEST_GAP, _GROWTH, _RECENT_GROWTH = 50, 6000, 0.4, 0.7
_WATCH_EVERY, _REPLAYED = 500, 200
_PROOF_OF_CHANGE, _SHORTEST_TRIAL, _MOST_DOUBLINGS = 10.0, 2000, 5
_WEIGHT_MEMORY = 1000

_ScaleTargets = Callable[[Floats], Floats]


class _Effort(NamedTuple):
    """A refit goes on for some rounds, while each saves this share of the loss."""

    rounds: int
    worth: float


_USUAL, _THOROUGH = _Effort(3, 0.06), _Effort(10, 0.005)


class _Schedule(msgspec.Struct):
    """In rows of the stream."""

    next_refit: int = _SHORTEST_GAP
    change: int = 0
    """Where the recent contender's rows begin."""
    next_recent_refit: int = 0
    alarms: int = 0
    """A fading count."""
    refits: int = 0
    changes: int = 0


class Rules(Learner):
    slow_reviews = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        assert isinstance(setup.params, RulesParams)
        self._params, self._loss = setup.params, LOSS_CODES[setup.params.loss]
        self._regression = setup.task == "regression"
        self._most_terms = min(setup.max_features or _DEFAULT_TERMS, _MOST_TERMS)
        self.uses_groups = setup.max_groups is not None
        self._is_table: bool | None = None
        """Decided once there are more features than terms: if so, the linear model gets a budget too."""
        self._linear = self._new_linear()
        self._lineup = Lineup(self._loss, setup.params.sparsity)
        self._buffer = Buffer(setup.params.buffer, setup.buffer_bytes, self._regression)
        self._watch, self._schedule, self._rarity = Watch(), _Schedule(), Rarity.zeros()
        self._mean_weight: Floats = np.zeros(1)

    @property
    def terms(self) -> Terms | None:
        return serving[0].terms if (serving := self._lineup.serving) else None

    @property
    def weights(self) -> Floats:
        return serving[1][1:] if (serving := self._lineup.serving) else self._linear.weights

    @property
    def intercept(self) -> Floats:
        return serving[1][0] if (serving := self._lineup.serving) else self._linear.intercept

    @property
    def gain(self) -> float:
        return 1.0 if self._lineup.serving else self._linear.gain

    @property
    def review_within(self) -> int:
        due = self._schedule.next_refit
        if self._lineup.on_trial:
            due = min(due, self._schedule.next_recent_refit)
        return min(due - self._buffer.n_seen, _WATCH_EVERY)

    def in_use(self) -> Flags:
        used = self._linear.in_use()
        for contender in self._lineup.contenders:
            used[contender.terms.slots] = True
        return used

    def examples(self) -> Samples:
        return self._buffer.rows()

    def learn(self, scaled: Samples, raw: Samples) -> Floats:
        linear = self._linear.learn(scaled, raw)
        raw = raw._replace(weights=_relative(self._mean_weight, self._buffer.n_seen, raw.weights))
        own_paces = np.ones(len(raw.targets)) if self._regression else paces(self._rarity, raw.targets)
        served, losses = self._lineup.learn(linear, raw._replace(targets=scaled.targets), own_paces)
        self._buffer.add(raw, np.minimum(losses[GENEROUS], MAX_MAGNITUDE), own_paces)
        self._watch.add(losses[SPARING])
        return served

    def fit(self, scaled: Samples, raw: Samples) -> None:
        """A shuffled pass decides the race. Then every contender is fitted thoroughly."""
        known, places = np.unique(raw.targets, return_index=True)

        def scale_targets(targets: Floats) -> Floats:
            return scaled.targets[places[np.searchsorted(known, targets)]]

        if self._is_newly_wide():
            self._judge_width(raw)
        order = np.random.default_rng(self.setup.seed).permutation(len(raw.targets))
        while (first := self._buffer.n_seen) < len(order):
            rows = order[first : first + max(min(self.review_within, 10 + first // 8), 1)]
            self.learn(scaled.take(rows), raw.take(rows))
            self._linear.review(lambda samples: samples)
            self._review(scale_targets)
        self._refit((SPARING, GENEROUS), 0, scale_targets, _THOROUGH)
        self._linear = self._new_linear()
        self._linear.fit(scaled, raw)
        self._lineup.note_sizes(self._n_linear())

    def review(self, rescale: Rescale) -> None:
        def scale_targets(targets: Floats) -> Floats:
            nothing = np.zeros(1, np.int64), np.zeros(0, np.int32), np.zeros(0)
            return rescale(Samples(*nothing, targets, targets)).targets

        if self._is_newly_wide() and self._judge_width(rows := self._buffer.rows()):
            for places in np.array_split(np.arange(len(rows.targets)), min(1 + len(rows.targets) // 10, 100)):
                self._linear.learn(rescale(raw := rows.take(places)), raw)
                self._linear.review(rescale)
        self._linear.review(rescale)
        self._review(scale_targets)

    def retarget(self, ratio: float, moved: float) -> None:
        self._linear.retarget(ratio, moved)
        for contender in self._lineup.contenders:
            contender.retarget(ratio, moved)

    def report(self) -> dict[str, Any]:
        progress = {"refits": self._schedule.refits, "changes": self._schedule.changes}
        return {**self._lineup.report(self._n_linear()), **progress, "buffer": len(self._buffer)}

    def add_features(self, n_features: int) -> None:
        self._linear.groups = self.groups
        self._linear.add_features(n_features)
        self._linear.n_features = n_features

    def add_outputs(self, n_outputs: int) -> None:
        self._linear.add_outputs(n_outputs)
        self._linear.n_outputs = n_outputs
        for contender in self._lineup.contenders:
            contender.add_outputs(n_outputs)
        self._refit_soon()

    def keep_features(self, slots: Slots) -> None:
        self._linear.groups = self.groups
        self._linear.keep_features(slots)
        self._linear.n_features = len(slots)
        self._buffer.keep_features(slots)
        for contender in self._lineup.contenders:
            contender.keep_features(slots)

    def dump(self) -> State:
        return {
            "linear": Section(self._linear.dump()),
            "lineup": Section(self._lineup.dump()),
            "buffer": Section(self._buffer.dump()),
            "watch": Section(self._watch.dump()),
            "schedule": self._schedule,
            "is_table": self._is_table,
            "mean_weight": self._mean_weight,
            **dump_rarity(self._rarity),
        }

    def restore(self, state: StateReader) -> None:
        self._is_table = state.value("is_table", bool | None)  # type: ignore[arg-type]
        self._linear = self._new_linear()
        self._linear.restore(state.section("linear"))
        self._lineup.restore(state.section("lineup"), self.n_features, self.n_outputs)
        for terms in (contender.terms for contender in self._lineup.contenders):
            n_groups = len(set(self.groups[terms.slots].tolist())) if self.uses_groups else 0
            fits = len(terms) <= self._most_terms and n_groups <= (self.setup.max_groups or 0)
            state.require(fits, "lineup", "is over the budget")
        n_classes = None if self._regression else max(self.n_outputs, 2)
        self._buffer.restore(state.section("buffer"), self.n_features, n_classes)
        self._watch.restore(state.section("watch"), self._buffer.n_seen)
        self._rarity, self._schedule = read_rarity(state), state.value("schedule", _Schedule)
        state.require(
            all(0 <= count <= 2**53 for count in msgspec.structs.astuple(self._schedule)), "schedule"
        )
        self._mean_weight = state.array("mean_weight", np.float64, (1,), 0, 1e13)

    def _new_linear(self) -> Learner:
        budget = self._most_terms if self._is_table else self.setup.max_features
        linear = Auto(
            self.setup._replace(params=AutoParams(loss=self.setup.params.loss), max_features=budget)
        )
        if self.n_outputs > 1:
            linear.add_outputs(self.n_outputs)
        linear.n_outputs, linear.groups = self.n_outputs, self.groups
        linear.add_features(self.n_features)
        linear.n_features = self.n_features
        return linear

    def _is_newly_wide(self) -> bool:
        return self._is_table is None and not self.setup.max_features and self.n_features > _DEFAULT_TERMS

    def _judge_width(self, rows: Samples) -> bool:
        """Returns whether the linear model was replaced by one with a budget."""
        self._is_table = is_table(rows, self.features)
        if self._is_table:
            self._linear = self._new_linear()
        return self._is_table

    def _n_linear(self) -> int:
        return len(active_slots(self._linear.weights))

    def _refit_soon(self) -> None:
        soon = self._buffer.n_seen + max(len(self._buffer) // 10, _SHORTEST_GAP)
        self._schedule.next_refit = min(self._schedule.next_refit, soon)

    def _review(self, scale_targets: _ScaleTargets) -> None:
        schedule, lineup, now = self._schedule, self._lineup, self._buffer.n_seen
        if lineup.on_trial:
            self._judge_trial()
        if (change := self._watch.alarm()) is not None:
            # A restless stream raises alarm after alarm, so each earns the next trial less haste.
            due = change + (_SHORTEST_GAP << min(schedule.alarms, _MOST_DOUBLINGS))
            schedule.next_recent_refit = min(due, schedule.next_recent_refit) if lineup.on_trial else due
            schedule.change, schedule.alarms = change, schedule.alarms + 1
            lineup.start_trial()
        if now >= schedule.next_refit:
            self._refit((CONSTANT, SPARING, GENEROUS), 0, scale_targets, _USUAL)
            gap = min(max(int(_GROWTH * len(self._buffer)), _SHORTEST_GAP), _LONGEST_GAP)
            schedule.next_refit, schedule.alarms = now + gap, schedule.alarms * 2 // 3
        if lineup.on_trial and now >= schedule.next_recent_refit:
            self._refit((RECENT,), schedule.change, scale_targets, _USUAL)
            least = _SHORTEST_GAP << min(schedule.alarms, _MOST_DOUBLINGS)
            schedule.next_recent_refit = now + max(int(_RECENT_GROWTH * (now - schedule.change)), least)
        self._buffer.thin(self.n_outputs)
        lineup.note_sizes(self._n_linear())

    def _judge_trial(self) -> None:
        schedule, buffer = self._schedule, self._buffer
        if self._lineup.lead_of_recent() > _PROOF_OF_CHANGE:
            buffer.forget(schedule.change)
            schedule.next_refit, schedule.changes = schedule.next_recent_refit, schedule.changes + 1
            self._lineup.end_trial(won=True)
        elif (
            2 * buffer.count(schedule.change) > len(buffer)
            and buffer.n_seen > schedule.change + _SHORTEST_TRIAL
        ):
            self._lineup.end_trial(won=False)

    def _refit(
        self, places: tuple[int, ...], since: int, scale_targets: _ScaleTargets, effort: _Effort
    ) -> None:
        """Refit these contenders to the rows from `since` on."""
        rows, contenders = self._buffer.rows(since), self._lineup.contenders
        if not (n_rows := len(rows.targets)):
            return
        latest, rows = (
            own._replace(targets=scale_targets(own.targets))
            for own in (rows.take(np.arange(max(n_rows - _REPLAYED, 0), n_rows)), self._buffer.telling(since))
        )
        problem = self._problem(rows)
        for place in places:
            if place == CONSTANT:
                contenders[place] = Contender.constant(rows, self._loss, self.n_outputs)
            else:
                fit = Fit(problem, _TEMPERS[place], contenders[place].terms, contenders[place].fitted)
                for _ in range(effort.rounds):
                    if fit.improve() < effort.worth:
                        break
                fit.simplify()
                contenders[place] = Contender(*fit.exchange_group().result())
            # The faster lanes catch up with what has drifted lately.
            scores = np.empty((len(SPEEDS), len(latest.targets), self.n_outputs))
            contenders[place].learn(latest, self._loss, scores)
        self._schedule.refits += 1

    def _problem(self, rows: Samples) -> Problem:
        random = np.random.default_rng([self.setup.seed, self._schedule.refits])
        table = Table(rows, self.features, np.flatnonzero(self.in_use()), self.n_outputs, random)
        # Selection costs the outputs times the cube of the terms.
        affordable = int(_MOST_TERMS / max(self.n_outputs / 2, 1) ** (1 / 3))
        budget = Budget(min(self._most_terms, affordable), self.setup.max_groups)
        most_conditions = self._params.max_conditions
        return Problem(
            table, self._loss, rows.targets, rows.weights, budget, self.groups, most_conditions, random
        )


@kernel
def _relative(mean: Floats, n_seen: int, weights: Floats) -> Floats:
    """Each weight over the recent mean, so that weights that sum to 1 teach as much as weights of 1."""
    relative = np.empty(len(weights))
    for row in range(len(weights)):
        mean[0] += (weights[row] - mean[0]) / min(n_seen + row + 1, _WEIGHT_MEMORY)
        relative[row] = min(max(weights[row] / mean[0], 1e-6), _WEIGHT_MEMORY) if mean[0] > 0 else 1.0
    return relative
