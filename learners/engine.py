"""A model's state machine: batches in, in order; the state is a function of the rows alone."""

import math
from typing import Self

import numpy as np

from learners.arrays import Floats
from learners.batch import Batch
from learners.errors import InputError, LimitError, SnapshotError, SpecError
from learners.features.arrange import arrange, first_sightings, without_early_unknowns
from learners.features.classes import Classes
from learners.features.encoder import Encoder
from learners.features.names import is_indicator
from learners.features.scaling import Scaler
from learners.features.targets import TargetScaler
from learners.features.vocabulary import Vocabulary
from learners.history import History, active_slots
from learners.learner import Samples
from learners.metrics import ClassificationMetrics, RegressionMetrics
from learners.predictor import Predictor
from learners.registry import make_learner
from learners.results import Label, Prediction, SeriesPoint
from learners.snapshot import Section, State, StateReader
from learners.spec import Limits, Spec

# Rows pass from kernel to kernel in runs small enough to stay in the processor's cache.
_VALUES_PER_RUN = 32_768
_MAX_WARNINGS = 20


class Engine:
    """Encoder, scaler, learner, metrics and selection history. Not safe for use from two threads at once."""

    def __init__(self, spec: Spec, limits: Limits) -> None:
        self.spec = spec
        self.limits = limits
        self.regression = spec.task == "regression"
        self.encoder = Encoder(spec, limits)
        self.classes = Classes(spec, limits)
        self.learner = make_learner(spec, limits)
        self.vocabulary = Vocabulary(spec, with_groups=self.learner.uses_groups)
        self.scaler = Scaler(spec.scale)
        self.target = TargetScaler(spec.scale and self.regression)
        self.history = History()
        self._probabilistic = spec.params.loss == "logistic"
        self.metrics = RegressionMetrics() if self.regression else ClassificationMetrics(self._probabilistic)
        self.samples_seen = 0
        self.samples_learned = 0
        """Samples of positive weight. Periodic work is scheduled by this count."""
        self._next_review = self._review_interval()
        self._predictor: Predictor | None = None
        self._widen()

    @property
    def n_active(self) -> int:
        return len(active_slots(self.learner.weights))

    @property
    def rows_until_review(self) -> int:
        """Learning this many rows runs the periodic work, which is slow if `learner.slow_reviews`."""
        return self._next_review - self.samples_learned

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
                self._probabilistic,
                self.samples_learned > 0,
                self.vocabulary.knows_field,
            )
        return self._predictor

    def apply(self, batch: Batch, time: float | None = None) -> list[str]:
        """Score and learn each row, and return warnings. A refused batch has changed nothing.

        `time` only stamps the history.
        """
        targets, arrivals = self._admissible(batch)
        self._predictor = None
        warnings: list[str] = []
        if len(targets) == 1 and not arrivals and batch.weights[0]:
            # Cutting a batch into runs would cost a lone row as much as learning it.
            raw = self._arranged(batch, targets, 0, 1, time, warnings)
            self._learn(raw, batch.served, 0, len(self.classes))
            self.samples_seen += 1
            self._review_if_due(time)
        else:
            self._apply_in_runs(batch, targets, arrivals, time, warnings)
        return list(dict.fromkeys(warnings))[:_MAX_WARNINGS] if warnings else warnings

    def is_routine(self, batch: Batch) -> bool:
        """Whether every feature and class is known, so that no row can be refused or warned about."""
        return (
            all(self.classes.number_of(label) is not None for label in batch.labels)
            and not (self.vocabulary.lookup(batch.names) < 0).any()
        )

    def fit(self, batch: Batch) -> None:
        """Fit a new model to a whole data set, with exact scaling and the learner's batch method."""
        if not batch.weights.any():
            raise InputError("there is nothing to fit: no sample has a weight above zero")
        self.samples_seen = len(batch)
        if not batch.weights.all():
            batch = batch.take(np.flatnonzero(batch.weights))
        targets, arrivals = self._admissible(batch)
        for label in arrivals.values():
            self._add_class(label, None)
        raw = self._arranged(batch, targets, 0, len(batch), None, [])
        if len(raw.targets) < len(batch):
            raise LimitError(f"the data has more features than the limits allow, {self.capacity()}")
        self.scaler.fit(*raw[:3])
        self.target.fit(targets)
        self.learner.fit(self._rescale(raw), raw)
        self.samples_learned = len(batch)
        self._scan(None)
        self._predictor = None

    def dump(self) -> State:
        """Views of the whole state, to be packed before the model next learns."""
        parts = ("classes", "vocabulary", "scaler", "target", "learner", "metrics", "history")
        return {
            "spec": self.spec.model_dump(),
            "limits": self.limits.model_dump(),
            "samples_seen": self.samples_seen,
            "samples_learned": self.samples_learned,
            "next_review": self._next_review,
            **{part: Section(getattr(self, part).dump()) for part in parts},
        }

    @classmethod
    def restore(cls, state: StateReader) -> Self:
        try:
            engine = cls(Spec.parse(state.value("spec", dict)), Limits.parse(state.value("limits", dict)))
        except (SpecError, LimitError) as error:
            raise SnapshotError(f"the snapshot's spec cannot be used: {error}") from None
        engine._restore(state)
        return engine

    def _restore(self, state: StateReader) -> None:
        self.samples_seen = state.count("samples_seen")
        self.samples_learned = state.count("samples_learned", high=self.samples_seen)
        self._next_review = state.count("next_review", self.samples_learned + 1, self.samples_learned + 2**26)
        self.classes.restore(state.section("classes"))
        self.vocabulary.restore(state.section("vocabulary"))
        n_features, n_classes = len(self.vocabulary), len(self.classes)
        state.require(
            n_classes == 0 if self.regression else n_classes > 0 or self.samples_learned == 0, "classes"
        )
        self.learner.n_features, self.learner.n_outputs = n_features, _n_outputs(n_classes)
        state.require(n_features <= self.capacity(), "vocabulary", "is larger than its limits")
        self.learner.groups = self.vocabulary.groups
        self.learner.restore(state.section("learner"))
        self.scaler.restore(state.section("scaler"), n_features)
        self.target.restore(state.section("target"))
        self.metrics.restore(state.section("metrics"), n_classes)
        self.history.restore(state.section("history"), n_features)

    def _admissible(self, batch: Batch) -> tuple[Floats, dict[int, Label]]:
        """Make every refusal that needs the state. Returns the targets and the new classes by row."""
        n_rows = len(batch)
        if len(batch.targets) != n_rows or (n_rows and bool(batch.labels) == self.regression):
            raise InputError(f"the samples have no labels fit for {self.spec.task}")
        targets, arrivals = (batch.targets, {}) if self.regression else self.classes.number(batch)
        capacity = self.capacity(len(arrivals))
        if capacity == 0:
            raise LimitError(f"a new class would pass the weights limit of {self.limits.weights}", field="y")
        if len(batch.names) > capacity:
            widths = np.diff(np.concatenate([[0], np.cumsum(batch.values != 0)])[batch.indptr])
            for row in np.flatnonzero(widths > capacity)[:1].tolist():
                raise LimitError(
                    f"the row has {widths[row]} features, but the features and weights limits allow "
                    f"{capacity}",
                    row=row,
                )
        return targets, arrivals

    def capacity(self, new_classes: int = 0) -> int:
        """How many features the model may hold."""
        return min(self.limits.features, self.limits.weights // _n_outputs(len(self.classes) + new_classes))

    def _apply_in_runs(
        self,
        batch: Batch,
        targets: Floats,
        arrivals: dict[int, Label],
        time: float | None,
        warnings: list[str],
    ) -> None:
        """A run ends before a new class and at a review."""
        n_rows, seen_before = len(batch), self.samples_seen
        places = np.flatnonzero(batch.weights)
        if len(places) < n_rows:
            arrivals = {int(np.searchsorted(places, row)): label for row, label in arrivals.items()}
            batch, targets = batch.take(places), targets[places]
        longest_run = 1 + _VALUES_PER_RUN * n_rows // (
            len(batch.values) + n_rows * self.learner.n_outputs + 1
        )
        row = 0
        while row < len(places):
            n_known = len(self.classes)
            self.samples_seen = seen_before + int(places[row])
            if row in arrivals:
                warnings += self._add_class(arrivals.pop(row), time)
            stop = min(len(places), row + longest_run, row + self.rows_until_review, *arrivals)
            raw = self._arranged(batch, targets, row, stop, time, warnings)
            self._learn(raw, batch.served, row, n_known)
            row += len(raw.targets)
            self.samples_seen = seen_before + int(places[row - 1]) + 1
            self._review_if_due(time)
        self.samples_seen = seen_before + n_rows

    def _add_class(self, label: Label, time: float | None) -> list[str]:
        warnings = self.classes.add(label)
        if len(self.vocabulary) > self.capacity():
            self._evict(self.capacity(), time)
        self._widen()
        return warnings

    def _widen(self) -> None:
        n_outputs = _n_outputs(len(self.classes))
        if n_outputs > self.learner.n_outputs:
            self.learner.add_outputs(n_outputs)
            self.learner.n_outputs = n_outputs

    def _arranged(
        self, batch: Batch, targets: Floats, row: int, stop: int, time: float | None, warnings: list[str]
    ) -> Samples:
        """The raw rows from `row` on, their new features added. It stops early where room must be made."""
        while True:
            rows = (
                batch.indptr[row : stop + 1],
                batch.columns,
                batch.values,
                self.vocabulary.lookup(batch.names),
            )
            indptr, slots, values, novel = arrange(*rows)
            if not novel:
                break
            offsets, columns = (found.tolist() for found in first_sightings(*rows))
            room = self.capacity() - len(self.vocabulary)
            if len(columns) <= room:
                warnings += self._add_features(batch.names, offsets, columns)
                indptr, slots, values = without_early_unknowns(
                    *arrange(*rows)[:3], len(self.vocabulary) - len(columns)
                )
                break
            if offsets[room]:
                stop = row + offsets[room]
            else:
                width = np.count_nonzero(batch.values[batch.indptr[row] : batch.indptr[row + 1]])
                self._evict(min(self.capacity() * 3 // 4, self.capacity() - int(width)), time)
        return Samples(indptr, slots, values, targets[row:stop], batch.weights[row:stop])

    def _add_features(self, names: tuple[str, ...], offsets: list[int], columns: list[int]) -> list[str]:
        # Within a row, by name: slots must not depend on the order of a row's fields.
        ordered = sorted(zip(offsets, map(names.__getitem__, columns), columns, strict=True))
        samples = [self.samples_learned + offset + 1 for offset in offsets]
        warnings = self.vocabulary.add(names, [column for _, _, column in ordered], samples)
        self.scaler.add_features(np.array([is_indicator(name) for _, name, _ in ordered]))
        self.history.add_features(len(self.vocabulary))
        self.learner.groups = self.vocabulary.groups
        self.learner.add_features(len(self.vocabulary))
        self.learner.n_features = len(self.vocabulary)
        return warnings

    def _evict(self, n_kept: int, time: float | None) -> None:
        """Forget the features unused for longest, inactive ones first."""
        order = np.lexsort((self.scaler.last_seen(), self.learner.weights.any(axis=1)))
        kept = np.sort(order[len(order) - n_kept :]).astype(np.int32)
        keys = self.vocabulary.keys
        self.history.keep_features(kept, keys, self.samples_seen, time)
        self.vocabulary.replace([keys[slot] for slot in kept.tolist()])
        self.scaler = self.scaler.subset(kept)
        self.learner.groups = self.vocabulary.groups
        self.learner.keep_features(kept)
        self.learner.n_features = n_kept

    def _learn(self, raw: Samples, served: dict[int, Prediction], first_row: int, n_known: int) -> None:
        now, targets = self.samples_learned, raw.targets
        if self.regression:
            targets, centres, units = self.target.learn(targets, now)
        scaled = Samples(*self.scaler.scale(raw.indptr, raw.slots, raw.values, now), targets, raw.weights)
        scores = self.learner.learn(scaled, raw)
        self.samples_learned += len(targets)
        if self.regression:
            scores[:, 0] = centres + units * scores[:, 0]
        if now == 0:
            scores[0] = math.nan
        for row in range(len(targets) if served else 0):
            if first_row + row in served:
                scores[row] = self._scores_of(served[first_row + row])
        if isinstance(self.metrics, ClassificationMetrics):
            self.metrics.record(scores, targets, n_known, len(self.classes))
        else:
            self.metrics.record(scores.reshape(-1), raw.targets)

    def _scores_of(self, served: Prediction) -> Floats | float:
        """Scores that would have given a prediction served earlier."""
        if self.regression:
            return served.prediction if isinstance(served.prediction, float) else math.nan
        number = None if served.prediction is None else self.classes.number_of(served.prediction)
        if number is None:
            return math.nan
        chances = served.probabilities or {self.classes.texts[number]: 1.0}
        logs = np.log(np.maximum([chances.get(text, 0.0) for text in self.classes.texts], 1e-300))
        return logs if len(logs) > 2 else float(logs[-1] - logs[0])

    def _rescale(self, raw: Samples) -> Samples:
        return Samples(*self.scaler.scale(*raw[:3]), self.target.scale(raw.targets), raw.weights)

    def _review_if_due(self, time: float | None) -> None:
        if self.samples_learned == self._next_review:
            self.learner.review(self._rescale)
            self._scan(time)

    def _scan(self, time: float | None) -> None:
        headline = self.metrics.headline()
        accuracy, mae = (None, headline) if self.regression else (headline, None)
        point = SeriesPoint(self.samples_seen, time, 0, accuracy, mae)
        self.history.scan(self.learner.weights, self.vocabulary.keys, point)
        self._next_review = self.samples_learned + self._review_interval()

    def _review_interval(self) -> int:
        # A review visits every feature, so a wide model waits longer and the cost per sample stays flat.
        for_width = min(len(self.vocabulary) // 48, self.samples_learned // 2)
        return max(min(self.samples_learned // 32, 2000), for_width, 10)


def _n_outputs(n_classes: int) -> int:
    return n_classes if n_classes > 2 else 1
