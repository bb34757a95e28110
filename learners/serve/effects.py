"""A field's whole effect: its partial dependence (Friedman, 2001), which for rules has a closed form.

A rule's conditions on the field hold or fail at a given value, and its others hold in some share of rows.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from learners.core.active import active_slots
from learners.core.arrays import Floats
from learners.core.learner import Samples
from learners.core.terms import (
    BEYOND,
    CLOCK,
    HOUR,
    MONTH,
    WEEKDAY,
    WHOLE,
    Condition,
    Line,
    Rule,
    Term,
    Terms,
    slots_of,
)
from learners.features.names import field_of, is_indicator
from learners.features.scaling import CLIP
from learners.results import EffectPoint, FieldEffect
from learners.serve.predictor import Predictor
from learners.serve.wording import PART_NAMES, token_of, type_of

_MOST_ROWS, _MOST_FEATURES, _MOST_TOKENS = 2000, 256, 40
_PART_VALUES = {HOUR: range(24), CLOCK: range(24), WEEKDAY: range(1, 8), MONTH: range(1, 13)}


class _Axis(NamedTuple):
    field: str
    part: int
    of_tokens: bool


class _Share(NamedTuple):
    """What one term does with one axis."""

    own: Term
    others: Rule
    weights: Floats


def effects(model: Predictor, rows: Samples, limit: int | None, search: str) -> list[FieldEffect]:
    """Most important first. `search` keeps the fields whose names hold it, in any letter case."""
    if not len(rows.targets):
        return []
    rows = rows.take(np.arange(0, len(rows.targets), math.ceil(len(rows.targets) / _MOST_ROWS)))
    found = [
        _effect(model, axis, shares, rows)
        for axis, shares in _by_axis(model).items()
        if search.casefold() in axis.field.casefold()
    ]
    return sorted(found, key=lambda effect: -effect.importance)[:limit]


def _by_axis(model: Predictor) -> dict[_Axis, list[_Share]]:
    def axis_of(slot: int, part: int) -> _Axis:
        key = model.vocabulary.keys[slot]
        return _Axis(field_of(key), part, is_indicator(key))

    axes = defaultdict(list)
    for term, weights in _weighted_terms(model):
        if isinstance(term, Line):
            axes[axis_of(term.slot, WHOLE)].append(_Share(term, Rule(()), weights))
            continue
        read = {test: axis_of(test.slots[0], test.part) for test in term.conditions}
        for axis in dict.fromkeys(read.values()):
            own, others = (
                tuple(test for test in read if (read[test] == axis) == side) for side in (True, False)
            )
            axes[axis].append(_Share(Rule(own), Rule(others), weights))
    return axes


def _weighted_terms(model: Predictor) -> list[tuple[Term, Floats]]:
    """In the target's units. Of a linear model, the features with the largest weights."""
    if model.terms is not None:
        return list(zip(model.terms.items, model.weights * model.gain_in_units, strict=True))
    slots = active_slots(model.weights)
    slots = slots[np.argsort(-np.abs(model.weights[slots]).max(axis=1), kind="stable")[:_MOST_FEATURES]]
    terms: list[Term] = []
    columns = slots, *model.scaler.affine(slots), model.scaler.means(slots)
    for slot, centre, factor, mean in zip(*(column.tolist() for column in columns), strict=True):
        reach = CLIP / factor if model.scaler.enabled and factor else BEYOND
        if is_indicator(model.vocabulary.keys[slot]):
            terms.append(Rule((Condition((slot,), WHOLE, False, 0.0),)))
        else:
            terms.append(Line(slot, centre - reach, centre + reach, centre, factor, mean))
    return list(zip(terms, model.weights[slots] * model.gain_in_units, strict=True))


def _effect(model: Predictor, axis: _Axis, shares: list[_Share], rows: Samples) -> FieldEffect:
    own, slots = (
        [share.own for share in shares],
        sorted({slot for share in shares for slot in slots_of(share.own)}),
    )
    of_rows = rows.weights / rows.weights.sum()
    weights = np.array([share.weights for share in shares])
    weights *= (of_rows @ _dense([share.others for share in shares], rows))[:, None]
    by_row = _dense(own, rows) @ weights
    mean = of_rows @ by_row
    values: Sequence[float | str | None]
    if axis.of_tokens:
        table = np.array([[_at_token(term, slot) for term in own] for slot in (*slots, -1)]) @ weights
        kept = np.argsort(-np.abs(table[:-1] - table[-1]).max(axis=1), kind="stable")[:_MOST_TOKENS].tolist()
        values = [*(token_of(model.vocabulary.keys[slots[place]]) for place in kept), None]
        table = table[[*kept, -1]]
    else:
        values, probes = _grid(axis, own, slots[0], rows)
        table = np.array([[_at_number(term, probe) for term in own] for probe in probes]) @ weights
    part = PART_NAMES.get(axis.part)
    return FieldEffect(
        f"{part}({axis.field})" if part else axis.field,
        axis.field,
        part,
        type_of(model.vocabulary.keys[slots[0]], model.vocabulary),
        math.sqrt(of_rows @ np.square(by_row - mean).sum(axis=1)),
        [
            EffectPoint(value, dict(zip(model.output_names, scores, strict=True)))
            for value, scores in zip(values, (table - mean).tolist(), strict=True)
        ],
    )


def _dense(terms: Sequence[Term], rows: Samples) -> Floats:
    indptr, places, values = Terms(terms).read(*rows[:3])
    table = np.zeros((len(rows.targets), len(terms)))
    table[np.repeat(np.arange(len(table)), np.diff(indptr)), places] = values
    return table


def _grid(axis: _Axis, terms: list[Term], slot: int, rows: Samples) -> tuple[list[float], list[float]]:
    """Where the curve has points, and where each is measured: the second of a step, just beyond it."""
    if axis.part != WHOLE:
        values = list(map(float, _PART_VALUES[axis.part]))
        return values, values
    seen = _dense([Line(slot, -BEYOND, BEYOND, 0.0, 1.0, BEYOND)], rows)[:, 0]
    seen = seen[seen < BEYOND]
    steps = {test.threshold for term in terms if isinstance(term, Rule) for test in term.conditions} - {
        BEYOND
    }
    low, high = np.quantile(seen, [0.005, 0.995]).tolist() if len(seen) else (0.0, 0.0)
    low, high = min([low, *steps]), max([high, *steps])
    if high in steps:
        high = max(high + (high - low) / 20, min(seen[seen > high], default=high))
    bends = {
        bound
        for term in terms
        if isinstance(term, Line)
        for bound in (term.low, term.high)
        if low < bound < high
    }
    pairs = [(value, value) for value in {low, float(high), *bends, *steps}]
    pairs += [(step, math.nextafter(step, math.inf)) for step in steps]
    return [value for value, _ in sorted(pairs)], [probe for _, probe in sorted(pairs)]


def _at_number(term: Term, value: float) -> float:
    if isinstance(term, Line):
        return (min(max(value, term.low), term.high) - term.centre) * term.factor
    return all((value <= test.threshold) == test.at_most for test in term.conditions)


def _at_token(term: Term, slot: int) -> float:
    return isinstance(term, Rule) and all((slot in test.slots) != test.at_most for test in term.conditions)
