"""Predictions and their explanations, from a model as it stands or from a frozen copy of its active part."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from learners.core.active import active_slots
from learners.core.arrays import Counts, Floats, Slots
from learners.core.jit import kernel, typed_kernel
from learners.core.terms import Terms
from learners.features.arrange import arrange
from learners.features.batch import Batch
from learners.features.names import display_name, field_of
from learners.features.scaling import Scaler
from learners.features.vocabulary import Vocabulary
from learners.results import Contribution, Explanation, Label, Prediction
from learners.serve.wording import worded

_VALUES_AT_ONCE = 2**20
_NO_KNOWN_FIELD = (
    "the model knows none of this sample's fields, so the prediction is its baseline; check their spelling",
)


@dataclass(slots=True)
class Predictor:
    """`labels` is empty in regression, where a prediction is `centre + unit * score`.

    With `terms`, the weights are theirs, and the scaler plays no part.
    """

    vocabulary: Vocabulary
    scaler: Scaler
    weights: Floats
    gain: float
    intercept: Floats
    labels: Sequence[Label]
    label_texts: Sequence[str]
    centre: float
    unit: float
    probabilistic: bool
    trained: bool
    knows_field: Callable[[str], bool]
    misread: Callable[[Batch], dict[int, tuple[str, ...]]]
    terms: Terms | None

    @property
    def output_names(self) -> list[str]:
        """The keys of a term's weights. Of two classes, only the second has one."""
        texts = list(self.label_texts)
        return (texts if len(texts) > 2 else texts[1:] or ["other"]) if texts else ["value"]

    @property
    def gain_in_units(self) -> float:
        return self.gain * self.unit

    @property
    def centred_intercept(self) -> Floats:
        """In the target's units, for centred features."""
        return self.centre + self.unit * self.intercept

    def affine(self, places: Slots) -> tuple[Floats, Floats]:
        """The centres and factors with which these features, or terms, are read."""
        if self.terms is None:
            return self.scaler.affine(places)
        centres, factors = self.terms.affine
        return centres[places], factors[places]

    def raw_weights(self, places: Slots) -> Floats:
        """Features (or terms) by outputs, per unit of the raw feature and of the raw target."""
        return self.weights[places] * self.affine(places)[1][:, None] * self.gain_in_units

    def raw_intercept(self) -> Floats:
        """The intercepts that go with `raw_weights` on uncentred features."""
        active = active_slots(self.weights)
        return self.centred_intercept - self.affine(active)[0] @ self.raw_weights(active)

    def slots_read(self) -> Slots:
        """The features that predictions depend on."""
        return active_slots(self.weights) if self.terms is None else self.terms.slots

    def frozen(self) -> "Predictor":
        """A copy that gives the same predictions while the model goes on learning in another thread."""
        terms, read = self.terms, self.slots_read()
        return replace(
            self,
            vocabulary=self.vocabulary.subset(read),
            scaler=self.scaler.subset(read),
            terms=None if terms is None else terms.compact,
            weights=self.weights[read] if terms is None else self.weights.copy(),
            intercept=self.intercept.copy(),
            labels=tuple(self.labels),
            label_texts=tuple(self.label_texts),
        )

    def scores(self, batch: Batch) -> Floats:
        """Rows by outputs, in the target's units."""
        indptr, slots, values, _ = self._arrange(batch)
        return self._scores(*self._read(indptr, slots, values))

    def predict(self, batch: Batch, *, explain: bool = False) -> list[Prediction]:
        if not self.trained:
            return [Prediction(None, None) for _ in range(len(batch))]
        # Each row gains every centred feature or term, so many short rows can be far larger than they look.
        most_rows = 1 + _VALUES_AT_ONCE // (
            1 + (self.scaler.n_centred if self.terms is None else len(self.terms))
        )
        if len(batch) > most_rows:
            parts = np.array_split(np.arange(len(batch)), 1 + len(batch) // most_rows)
            return [answer for rows in parts for answer in self.predict(batch.take(rows), explain=explain)]
        indptr, slots, values, novel = self._arrange(batch)
        scaled = self._read(indptr, slots, values)
        scores = self._scores(*scaled)
        if self.labels:
            numbers, chances = classify(scores, len(self.labels))
            predictions = list(map(self._classified, numbers.tolist(), chances.tolist()))
        else:
            numbers = np.zeros(len(batch), np.int64)
            predictions = [Prediction(score, None) for (score,) in scores.tolist()]
        if novel:
            self._warn_of_strangers(batch, indptr, predictions)
            for row, warnings in self.misread(batch).items():
                predictions[row].warnings += warnings
        if explain:
            for row, prediction in enumerate(predictions):
                given = slice(indptr[row], indptr[row + 1])
                used = slice(scaled[0][row], scaled[0][row + 1])
                raw = dict(zip(slots[given].tolist(), values[given].tolist(), strict=True))
                prediction.explanation = self._explain(
                    raw, scaled[1][used], scaled[2][used], scores[row], numbers[row]
                )
        return predictions

    def _classified(self, number: int, chances: list[float]) -> Prediction:
        named = dict(zip(self.label_texts, chances, strict=True)) if self.probabilistic else None
        return Prediction(self.labels[number], named)

    def _arrange(self, batch: Batch) -> tuple[Counts, Slots, Floats, bool]:
        return arrange(batch.indptr, batch.columns, batch.values, self.vocabulary.lookup(batch.names))

    def _read(self, indptr: Counts, slots: Slots, values: Floats) -> tuple[Counts, Slots, Floats]:
        """Raw rows as the weights take them."""
        if self.terms is None:
            return self.scaler.scale(indptr, slots, values)
        return self.terms.read(indptr, slots, values)

    def _scores(self, indptr: Counts, slots: Slots, values: Floats) -> Floats:
        return _linear_scores(
            self.weights, self.intercept, indptr, slots, values, self.gain, self.centre, self.unit
        )

    def _warn_of_strangers(self, batch: Batch, known: Counts, predictions: list[Prediction]) -> None:
        for row in np.flatnonzero(known[1:] == known[:-1]).tolist():
            first, last = batch.indptr[row : row + 2]
            columns = range(last - first) if batch.is_dense else batch.columns[first:last]
            if (np.abs(batch.values[first:last]) > 0).any() and not any(
                self.knows_field(field_of(batch.names[column])) for column in columns
            ):
                predictions[row].warnings = _NO_KNOWN_FIELD

    def _explain(
        self, raw: dict[int, float], slots: Slots, scaled: Floats, scores: Floats, number: int
    ) -> Explanation:
        output = number if len(scores) > 1 else 0
        active = self.weights[slots].any(axis=1)
        slots = slots[active]
        effects = self.weights[slots, output] * scaled[active] * self.gain * self.unit
        order = np.argsort(-np.abs(effects), kind="stable")
        contributions = [
            Contribution(*self._named(place, raw), effect)
            for place, effect in zip(slots[order].tolist(), effects[order].tolist(), strict=True)
        ]
        label = self.labels[output if len(scores) > 1 else 1] if len(self.labels) > 1 else None
        intercept = self.centre + self.unit * float(self.intercept[output])
        return Explanation(label, float(scores[output]), intercept, contributions)

    def _named(self, place: int, raw: dict[int, float]) -> tuple[str, str, float | None]:
        """A feature's or term's name, field and raw value."""
        if self.terms is not None:
            wording = worded(self.terms, self.vocabulary)[place]
            if wording.slot is None:
                return wording.name, wording.fields[0], 1.0
            place = wording.slot
        key, value = self.vocabulary.keys[place], raw.get(place, 0.0)
        return display_name(key), field_of(key), None if math.isnan(value) else value


@typed_kernel("(float64[:, :], float64[:], int64[::1], int32[::1], float64[::1], float64, float64, float64)")
def _linear_scores(
    weights: Floats,
    intercept: Floats,
    indptr: Counts,
    slots: Slots,
    values: Floats,
    gain: float,
    centre: float,
    unit: float,
) -> Floats:
    scores = np.zeros((len(indptr) - 1, len(intercept)))
    for row in range(len(scores)):
        for entry in range(indptr[row], indptr[row + 1]):
            for k in range(len(intercept)):
                scores[row, k] += weights[slots[entry], k] * values[entry]
        for k in range(len(intercept)):
            scores[row, k] = centre + unit * (intercept[k] + gain * scores[row, k])
    return scores


@kernel
def classify(scores: Floats, n_classes: int) -> tuple[Counts, Floats]:
    """Each row's best class (the first, in a tie) and its probabilities."""
    numbers, chances = np.zeros(len(scores), np.int64), np.zeros((len(scores), n_classes))
    # With one output, the first class scores 0.
    skipped = n_classes - scores.shape[1]
    for row in range(len(scores)):
        best, total = 0, 0.0
        for k in range(skipped, n_classes):
            chances[row, k] = scores[row, k - skipped]
            if chances[row, k] > chances[row, best]:
                best = k
        top = chances[row, best]
        for k in range(n_classes):
            chances[row, k] = math.exp(chances[row, k] - top)
            total += chances[row, k]
        for k in range(n_classes):
            chances[row, k] /= total
        numbers[row] = best
    return numbers, chances
