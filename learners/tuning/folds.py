"""Cross-validation that encodes and scales each fold once, however many settings are tried on it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from learners.core.active import active_slots
from learners.core.arrays import Floats, Slots
from learners.core.learner import Learner, Rescale, Samples
from learners.core.snapshot import State, StateReader
from learners.engine import Engine
from learners.engine.parts import make_learner
from learners.features.arrange import arrange
from learners.features.batch import Batch
from learners.serve.predictor import classify
from learners.spec import Limits, Spec


class Outcome(NamedTuple):
    """`loss` is the summed weight of the mistakes, or the weighted sum of squared errors."""

    loss: float
    n_active: int


class Fold:
    """Gives a learner exactly what a model would on the training rows, and scores it on the others."""

    def __init__(self, spec: Spec, training: Batch, held_out: Batch, *, batch_fit: bool) -> None:
        engine = Engine(spec, Limits())
        engine.learner = self._tape = _Tape(spec, engine.learner.n_outputs)
        if batch_fit:
            engine.fit(training)
        else:
            engine.apply(training)
        slot_of = engine.vocabulary.lookup(held_out.names)
        indptr, slots, values = engine.scaler.scale(
            *arrange(held_out.indptr, held_out.columns, held_out.values, slot_of)[:3]
        )
        self._rows = csr_array((values, slots, indptr), (len(held_out), len(engine.vocabulary)))
        self._targets, self._weights = held_out.targets, held_out.weights
        self._n_classes, self._centre, self._unit = (
            len(engine.classes),
            engine.target.centre,
            engine.target.unit,
        )
        if self._n_classes:
            numbers = [engine.classes.number_of(label) for label in held_out.labels]
            self._targets = np.array(numbers, float)[held_out.targets.astype(np.intp)]

    def score(self, spec: Spec) -> Outcome:
        learner = make_learner(spec.learner, spec.setup(Limits()))
        self._tape.play(learner)
        scores = learner.intercept + learner.gain * (self._rows @ learner.weights)
        if self._n_classes:
            losses = (classify(scores, self._n_classes)[0] != self._targets).astype(float)
        else:
            losses = np.square(self._centre + self._unit * scores[:, 0] - self._targets)
        return Outcome(float((losses * self._weights).sum()), len(active_slots(learner.weights)))


class _Tape(Learner):
    """Records a model's calls to its learner. The RDA learners never read raw rows, so those are not kept."""

    def __init__(self, spec: Spec, n_outputs: int) -> None:
        super().__init__(spec.setup(Limits()))
        self._calls: list[tuple[Callable[[Learner], object], int, int]] = []
        if n_outputs > 1:
            self.add_outputs(n_outputs)
            self.n_outputs = n_outputs

    def play(self, learner: Learner) -> None:
        for call, learner.n_features, learner.n_outputs in self._calls:
            call(learner)

    @property
    def weights(self) -> Floats:
        return np.zeros((self.n_features, self.n_outputs))

    @property
    def intercept(self) -> Floats:
        return np.zeros(self.n_outputs)

    def learn(self, scaled: Samples, raw: Samples) -> Floats:
        self._record(lambda learner: learner.learn(scaled, scaled))
        return np.zeros((len(scaled.targets), self.n_outputs))

    def fit(self, scaled: Samples, raw: Samples) -> None:
        self._record(lambda learner: learner.fit(scaled, scaled))

    def review(self, rescale: Rescale) -> None:
        self._record(lambda learner: learner.review(rescale))

    def follow_target(self, ratio: float, moved: float) -> None:
        self._record(lambda learner: learner.follow_target(ratio, moved))

    def add_features(self, n_features: int) -> None:
        self._record(lambda learner: learner.add_features(n_features))

    def add_outputs(self, n_outputs: int) -> None:
        self._record(lambda learner: learner.add_outputs(n_outputs))

    def keep_features(self, slots: Slots) -> None:
        self._record(lambda learner: learner.keep_features(slots))

    def dump(self) -> State:
        raise TypeError("a tape is never saved")

    def restore(self, state: StateReader) -> None:
        raise TypeError("a tape is never saved")

    def _record(self, call: Callable[[Learner], object]) -> None:
        self._calls.append((call, self.n_features, self.n_outputs))
