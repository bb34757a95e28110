"""A model as plain data, to predict with elsewhere."""

from typing import Any, Literal

import msgspec
import numpy as np

from learners.core.active import active_slots
from learners.core.arrays import Slots
from learners.core.params import Loss, Task
from learners.core.terms import Line, Terms
from learners.features.names import display_name, field_of
from learners.features.scaling import CLIP
from learners.features.values import UNKNOWN_STRINGS
from learners.features.words import is_simple, word_rules
from learners.results import Condition, FieldType, Label
from learners.serve.predictor import Predictor
from learners.serve.wording import token_of, type_of, worded
from learners.spec import Spec


class Feature(msgspec.Struct, omit_defaults=True):
    """Its value is whether the field has the `word` or `category`, or `clamp(number, low, high) - centre`."""

    name: str
    field: str
    weights: list[float]
    word: str | None = None
    category: str | None = None
    centre: float | None = None
    low: float | None = None
    high: float | None = None
    unknown: float | None = None
    """What stands in for an unknown number."""


class Rule(msgspec.Struct):
    """Its value is 1 if all its conditions hold."""

    name: str
    weights: list[float]
    conditions: list[Condition]


class Description(msgspec.Struct):
    """All that a prediction needs: `score = intercept + sum(weights * value)`, over features and rules.

    There is a score for each class, or one in regression, or none before any learning.
    """

    task: Task
    loss: Loss | None
    samples_seen: int
    classes: list[Label]
    probability_keys: list[str] | None
    unknown_strings: list[str]
    intercepts: list[float]
    features: list[Feature]
    rules: list[Rule]
    fields: dict[str, FieldType | Literal["mixed"]]
    """Those that are read. A mixed one is read both as a number and as a category."""
    reading: int

    @property
    def words(self) -> list[str]:
        tests = [test for rule in self.rules for test in rule.conditions if test.op in ("has", "lacks")]
        in_rules = [word for test in tests for word in test.values or ()]
        return [feature.word for feature in self.features if feature.word is not None] + in_rules


def export(model: Predictor, spec: Spec, samples_seen: int) -> dict[str, Any]:
    """The description as plain JSON, in format 1 whenever that can express it."""
    description = describe(model, spec, samples_seen)
    document: dict[str, Any] = msgspec.to_builtins(description)
    words = description.words if spec.reading > 1 else []
    if description.rules or "time" in description.fields.values() or not all(map(is_simple, words)):
        rules = word_rules() if words else None
        splitting = rules and {"dropped": rules.dropped, "patterns": list(rules.patterns)}
        return {"format_version": 2, **document, "words": splitting}
    del document["rules"], document["fields"]
    return {"format_version": 1, **document}


def describe(model: Predictor, spec: Spec, samples_seen: int) -> Description:
    active, vocabulary = active_slots(model.weights), model.vocabulary
    # Of two classes the learner scores only the second.
    first = [0.0] if len(model.labels) == 2 else []
    weights = [first + own for own in model.raw_weights(active).tolist()]
    rules: list[Rule] = []
    if model.terms is None:
        read, features = active, _features(model, spec, active, weights)
    else:
        read, (features, rules) = model.terms.slots, _terms(model, model.terms, active, weights)
    fields: dict[str, FieldType | Literal["mixed"]] = {}
    for key in vocabulary.keys.take(read):
        kind = type_of(key, vocabulary)
        fields[field_of(key)] = kind if fields.get(field_of(key), kind) == kind else "mixed"
    return Description(
        task=spec.task,
        loss=spec.params.loss,
        samples_seen=samples_seen,
        classes=list(model.labels),
        probability_keys=list(model.label_texts) if spec.params.loss == "logistic" else None,
        unknown_strings=sorted(UNKNOWN_STRINGS),
        intercepts=first + model.centred_intercept.tolist() if model.trained else [],
        features=features,
        rules=rules,
        fields=fields,
        reading=spec.reading,
    )


def _features(model: Predictor, spec: Spec, active: Slots, weights: list[list[float]]) -> list[Feature]:
    centres, factors = model.scaler.affine(active)
    scaled = (factors != 0) & spec.scale
    reaches = np.divide(CLIP, factors, out=np.full(len(active), 1e50), where=scaled)
    columns = active, centres, centres - reaches, centres + reaches, model.scaler.means(active)
    return [
        _feature(model, slot, own, *numbers)
        for own, slot, *numbers in zip(weights, *(column.tolist() for column in columns), strict=True)
    ]


def _terms(
    model: Predictor, terms: Terms, active: Slots, weights: list[list[float]]
) -> tuple[list[Feature], list[Rule]]:
    features, rules, wordings = [], [], worded(terms, model.vocabulary)
    for place, own in zip(active.tolist(), weights, strict=True):
        term, wording = terms.items[place], wordings[place]
        if wording.slot is None:
            rules.append(Rule(wording.name, own, wording.conditions))
        else:
            numbers = (term.centre, term.low, term.high, term.unknown) if isinstance(term, Line) else ()
            features.append(_feature(model, wording.slot, own, *numbers))
    return features, rules


def _feature(model: Predictor, slot: int, weights: list[float], *numbers: float) -> Feature:
    key = model.vocabulary.keys[slot]
    name, field, kind = display_name(key), field_of(key), type_of(key, model.vocabulary)
    if kind == "text":
        return Feature(name, field, weights, word=token_of(key))
    if kind == "category":
        return Feature(name, field, weights, category=token_of(key))
    return Feature(name, field, weights, None, None, *numbers)
