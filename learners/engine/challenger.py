"""A second model that learns what the champion learns, and is compared with it on the way."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from learners.assessment import ChallengerInfo, Loss, Sides, Verdict
from learners.core.arrays import Counts, Floats
from learners.core.snapshot import Section, State, StateReader
from learners.engine import growth
from learners.engine.arrange import Run
from learners.engine.machine import Engine
from learners.errors import SpecError
from learners.features.batch import Batch
from learners.observe.classification import ClassificationMetrics
from learners.observe.regression import RegressionMetrics
from learners.observe.verdict import Duel
from learners.spec import Spec

OWN_KEYS = ("learner", "params", "max_features", "max_groups", "groups", "scale", "seed")
"""The keys of a spec in which a challenger may differ. The others decide how samples are read and kept."""

_BEST_SCORES: Counts = np.zeros(0, np.int64)


class ChallengerCrashed(RuntimeError):
    def __init__(self, name: str, cause: Exception) -> None:
        super().__init__(f"in challenger {name}, {type(cause).__name__}: {cause}")
        self.name = name


def shared_differences(one: Spec, other: Spec) -> list[str]:
    """The keys that keep two models from learning from one log."""
    own, others = one.model_dump(exclude=set(OWN_KEYS)), other.model_dump()
    return [key for key in own if own[key] != others[key]]


def challenger_spec(champion: Spec, changes: Mapping[str, Any]) -> Spec:
    """The champion's spec with these changes. Its `params` carry over only to the same learner."""
    document = champion.model_dump()
    shared = {key: value for key, value in changes.items() if key in document and key not in OWN_KEYS}
    if differing := [key for key, value in shared.items() if value != document[key]]:
        raise SpecError(
            f"a challenger learns from the model's own log, so it cannot differ in {', '.join(differing)}; "
            f"change only {', '.join(OWN_KEYS)}, or create another model"
        )
    inherited = document["params"] if changes.get("learner", champion.learner) == champion.learner else {}
    params = changes.get("params", {})
    own = {key: value for key, value in changes.items() if key not in shared}
    return Spec.parse(document | own | {"params": inherited | params if isinstance(params, dict) else params})


class Challenger:
    """It has the champion's limits and classes, so it takes exactly the batches that the champion takes.

    Both sides are scored by what they predict just before they learn a row. For a late label that is not what
    was served: the challenger served nothing, and would otherwise be judged with more hindsight.
    """

    def __init__(self, engine: Engine, champion: Engine) -> None:
        self.engine = engine
        loss: Loss = "log_loss" if engine.probabilistic and champion.probabilistic else "error"
        self._duel = Duel("absolute_error" if engine.regression else loss)
        self._sides = {
            side: RegressionMetrics()
            if model.regression
            else ClassificationMetrics(model.spec, engine.classes)
            for side, model in (("champion", champion), ("challenger", engine))
        }

    @classmethod
    def start(cls, spec: Spec, champion: Engine) -> Self:
        engine = Engine(spec, champion.limits)
        for label in champion.classes.labels[len(engine.classes) :]:
            growth.add_class(engine, label, None)
        return cls(engine, champion)

    @property
    def verdict(self) -> Verdict:
        return self._duel.judge()[0]

    def learn(self, rows: Batch, champion_scores: Floats, time: float | None, revision: int) -> None:
        """`rows` are one run of the champion's."""
        done = 0

        def compare(run: Run, scores: Floats) -> None:
            nonlocal done
            done += len(scores)
            self._compare(champion_scores[done - len(scores) : done], scores, run)

        self.engine.apply(rows, time, revision, compare)

    def _compare(self, champion: Floats, challenger: Floats, run: Run) -> None:
        targets, n_known = run.raw.targets, run.known_classes
        # Only a run's first row can be a model's first, or of a class that was unknown.
        is_unseen = not self.engine.regression and targets[0] >= n_known
        if is_unseen or math.isnan(champion[0, 0]) or math.isnan(challenger[0, 0]):
            champion, challenger, targets = champion[1:], challenger[1:], targets[1:]
        n_classes = len(self.engine.classes)
        for metrics, scores in zip(self._sides.values(), (champion, challenger), strict=True):
            if isinstance(metrics, ClassificationMetrics):
                metrics.record(scores, targets, _BEST_SCORES, n_classes)
            else:
                metrics.record(scores.reshape(-1), targets)
        if n_classes != 1:
            self._duel.record(champion, challenger, targets)

    def describe(self, name: str) -> ChallengerInfo:
        engine, (verdict, evidence) = self.engine, self._duel.judge()
        sides = Sides(**{side: metrics.report() for side, metrics in self._sides.items()})
        compared = int(sides.challenger["cumulative"]["samples"] or 0)
        spec = engine.spec.model_dump()
        return ChallengerInfo(
            name, spec, engine.samples_seen, engine.n_active, verdict, compared, evidence, sides
        )

    def dump(self) -> State:
        sides = {side: Section(metrics.dump()) for side, metrics in self._sides.items()}
        return {"model": Section(self.engine.dump()), "duel": Section(self._duel.dump()), **sides}

    @classmethod
    def restore(cls, state: StateReader, champion: Engine) -> Self:
        engine = Engine.restore(state.section("model"))
        state.require(
            not shared_differences(champion.spec, engine.spec)
            and (engine.limits, engine.classes.labels) == (champion.limits, champion.classes.labels),
            "model",
            "does not fit its champion",
        )
        challenger = cls(engine, champion)
        challenger._duel.restore(state.section("duel"))
        for side, metrics in challenger._sides.items():
            metrics.restore(state.section(side), len(engine.classes))
        return challenger


def learn_together(
    champion: Engine, challengers: Mapping[str, Challenger], batch: Batch, time: float | None, revision: int
) -> list[str]:
    """`Engine.apply` for the champion. The challengers follow it run by run, so few scores are held."""
    unserved = dataclasses.replace(batch, served={}) if batch.served else batch
    seen_before, done = champion.samples_seen, 0

    def follow(run: Run, scores: Floats) -> None:
        nonlocal done
        first, done = done, run.samples_seen - seen_before
        rows = unserved if done - first == len(batch) else unserved.take(np.arange(first, done))
        for name, challenger in challengers.items():
            try:
                challenger.learn(rows, scores, time, revision)
            except Exception as error:
                raise ChallengerCrashed(name, error) from error

    warnings = champion.apply(batch, time, revision, follow)
    for challenger in challengers.values():
        # Rows of weight zero at the end are in no run.
        challenger.engine.samples_seen += len(batch) - done
    return warnings
