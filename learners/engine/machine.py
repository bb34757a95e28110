"""The state machine: batches in, in order; the state is a function of the rows alone."""

from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np

from learners.assessment import Concern
from learners.core.active import active_slots
from learners.core.arrays import Floats, Slots
from learners.core.snapshot import REVISION, State, StateReader
from learners.engine import growth, reviews, saving
from learners.engine.admit import admit, is_routine
from learners.engine.arrange import Run, arranged, runs
from learners.engine.learn import rescale, scale_and_learn
from learners.engine.observe import observe
from learners.engine.parts import Parts
from learners.errors import InputError, LimitError, SnapshotError
from learners.features.batch import Batch
from learners.observe.health import concerns
from learners.results import FieldEffect, Sparsity
from learners.serve import active_set, effects, export
from learners.serve.predictor import Predictor
from learners.spec import Limits, Spec

_MAX_WARNINGS = 20


class Engine(Parts):
    """Not safe for use from two threads at once."""

    def __init__(self, spec: Spec, limits: Limits) -> None:
        super().__init__(spec, limits)
        self._predictor: Predictor | None = None
        growth.widen(self)

    def apply(
        self,
        batch: Batch,
        time: float | None = None,
        revision: int = REVISION,
        witness: Callable[[Run, Floats], None] | None = None,
    ) -> list[str]:
        """Score and learn each row, and return warnings. A refused batch has changed nothing.

        `time` only stamps the history. `revision` is that of the rules the batch was acknowledged under.
        A `witness` is shown each run with the scores that its rows had just before they were learned.
        """
        targets, arrivals = admit(self, batch, revision)
        self._predictor = None
        warnings: list[str] = []
        seen_after = self.samples_seen + len(targets)
        if len(targets) == 1 and not arrivals and batch.weights[0]:
            # Cutting a batch into runs would cost a lone row as much as learning it.
            raw = arranged(self, batch, targets, 0, 1, time, warnings)
            pieces: Iterable[Run] = (Run(raw, batch.served, len(self.classes), seen_after),)
        else:
            pieces = runs(self, batch, targets, arrivals, time, warnings)
        for run in pieces:
            scores = scale_and_learn(self, run.raw)
            if witness:
                witness(run, scores)
            warnings += observe(self, run, scores, time)
            if self.samples_learned == self.next_review:
                reviews.review(self, time)
        self.samples_seen = seen_after
        return list(dict.fromkeys(warnings))[:_MAX_WARNINGS] if warnings else warnings

    def is_routine(self, batch: Batch) -> bool:
        return is_routine(self, batch)

    def fit(self, batch: Batch) -> None:
        """Fit a new model to a whole data set, with exact scaling and the learner's batch method."""
        if not batch.weights.any():
            raise InputError("there is nothing to fit: no sample has a weight above zero")
        self.samples_seen = len(batch)
        if not batch.weights.all():
            batch = batch.take(np.flatnonzero(batch.weights))
        targets, arrivals = admit(self, batch)
        for label in arrivals.values():
            growth.add_class(self, label, None)
        raw = arranged(self, batch, targets, 0, len(batch), None, [])
        if len(raw.targets) < len(batch):
            raise LimitError(f"the data has more features than the limits allow, {self.capacity()}")
        self.scaler.fit(*raw[:3])
        self.target.fit(targets)
        self.metrics.note_unscored(targets)
        self.learner.fit(rescale(self, raw), raw)
        self.samples_learned = len(batch)
        reviews.scan(self, None)
        self._predictor = None

    @property
    def n_active(self) -> int:
        return len(self.find_active())

    def find_active(self) -> Slots:
        """The features or terms that have a weight. It takes a pass over all of them."""
        return active_slots(self.learner.weights)

    def health(self, n_active: int | None = None) -> list[Concern]:
        return concerns(self.spec, self.metrics, self.n_active if n_active is None else n_active)

    @property
    def predictor(self) -> Predictor:
        """A view of the model, valid until it next learns."""
        if self._predictor is None:
            self._predictor = Predictor(
                self.vocabulary,
                self.scaler,
                self.learner.weights,
                self.learner.gain,
                self.learner.intercept,
                self.classes.labels,
                self.classes.texts,
                self.target.centre,
                self.target.unit,
                self.probabilistic,
                self.samples_learned > 0,
                self.vocabulary.knows_field,
                self.vocabulary.misread,
                self.learner.terms,
            )
        return self._predictor

    def sparsity(self, limit: int | None = None, offset: int = 0, search: str = "") -> Sparsity:
        counts = self.samples_seen, self.samples_learned
        return active_set.sparsity(self.predictor, self.spec, self.history, *counts, limit, offset, search)

    def effects(self, limit: int | None = None, search: str = "") -> list[FieldEffect]:
        rows = self.learner.examples()
        return [] if rows is None else effects.effects(self.predictor, rows, limit, search)

    def export(self) -> dict[str, Any]:
        return export.export(self.predictor, self.spec, self.samples_seen)

    def dump(self) -> State:
        """Views of the whole state, to be packed before the model next learns."""
        return saving.dump(self)

    @classmethod
    def restore(cls, state: StateReader) -> Self:
        definition = saving.read_definition(state)
        try:
            engine = cls(*definition)
        except LimitError as error:
            raise SnapshotError(f"the snapshot's spec cannot be used: {error}") from None
        saving.restore(engine, state)
        return engine
