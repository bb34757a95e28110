"""What a model uses: its active set, and the same in raw units for use elsewhere."""

from collections import Counter
from itertools import islice
from typing import Any

import numpy as np

from learners.arrays import Floats, Slots
from learners.engine import Engine
from learners.features.names import SEPARATOR, display_name, field_of
from learners.features.scaling import CLIP
from learners.features.values import UNKNOWN_STRINGS
from learners.history import active_slots
from learners.results import ActiveFeature, ActiveGroup, Sparsity

EXPORT_VERSION = 1


def sparsity(engine: Engine, limit: int | None = None, offset: int = 0, search: str = "") -> Sparsity:
    """`search` keeps the listed features and unused fields whose names hold it, in any letter case."""
    vocabulary, active = engine.vocabulary, active_slots(engine.learner.weights)
    norms = np.hypot.reduce(engine.learner.weights[active], axis=1, initial=0.0)
    importances = norms * engine.scaler.spreads(active, engine.samples_learned) * _unit(engine)
    # Names are visited in slot order, as they lie in memory; in order of importance it takes twice as long.
    keys = [vocabulary.keys[slot] for slot in active.tolist()]
    fields = list(map(field_of, keys))
    groups = list(map(vocabulary.group_name, fields)) if engine.spec.groups else fields

    wanted = search.casefold()
    matches = np.arange(len(active))
    if wanted:
        matches = np.flatnonzero([wanted in display_name(key).casefold() for key in keys])
    page = matches[np.argsort(-importances[matches], kind="stable")][offset:][:limit].tolist()
    slots, outputs = active[page], _output_names(engine)
    features = [
        ActiveFeature(
            display_name(vocabulary.keys[slot]),
            field,
            group,
            importance,
            dict(zip(outputs, weights, strict=True)),
            *standing,
        )
        for slot, field, group, importance, weights, *standing in zip(
            slots.tolist(),
            [fields[place] for place in page],
            [groups[place] for place in page],
            importances[page].tolist(),
            raw_weights(engine, slots).tolist(),
            *(column.tolist() for column in engine.history.standing(slots, engine.samples_seen)),
            strict=True,
        )
    ]
    sizes = Counter(groups)
    used = set(fields)
    unused = [field for field in vocabulary.fields() if field not in used]
    return Sparsity(
        samples_seen=engine.samples_seen,
        n_features=len(vocabulary),
        n_active=len(active),
        n_active_groups=len(sizes),
        stability=engine.history.stability,
        active=features,
        groups=_groups(groups, sizes, importances, limit),
        n_unused_fields=len(unused),
        unused_fields=list(islice((field for field in unused if wanted in field.casefold()), limit)),
    )


def raw_weights(engine: Engine, slots: Slots) -> Floats:
    """Features by outputs, per unit of the raw feature and of the raw target."""
    return engine.learner.weights[slots] * engine.scaler.affine(slots)[1][:, None] * _unit(engine)


def raw_intercept(engine: Engine) -> Floats:
    """The intercepts that go with `raw_weights` on uncentred features."""
    active = active_slots(engine.learner.weights)
    return _centred_intercept(engine) - engine.scaler.affine(active)[0] @ raw_weights(engine, active)


def export(engine: Engine) -> dict[str, Any]:
    """The model as plain JSON: `score = intercept + sum(weights * (clamp(value, low, high) - centre))`.

    There is a score for each class, or one in regression, or none before any learning.
    """
    active = active_slots(engine.learner.weights)
    # Of two classes the learner scores only the second.
    first = [0.0] if len(engine.classes) == 2 else []
    centres, factors = engine.scaler.affine(active)
    features = []
    for slot, weights, centre, factor, mean in zip(
        active.tolist(),
        raw_weights(engine, active).tolist(),
        centres.tolist(),
        factors.tolist(),
        engine.scaler.means(active).tolist(),
        strict=True,
    ):
        key = engine.vocabulary.keys[slot]
        field, _, token = key.partition(SEPARATOR)
        feature: dict[str, Any] = {"name": display_name(key), "field": field, "weights": first + weights}
        if token:
            feature["word" if token[0] == ":" else "category"] = token[1:]
        else:
            reach = CLIP / factor if engine.spec.scale and factor else 1e50
            feature |= {"centre": centre, "low": centre - reach, "high": centre + reach, "unknown": mean}
        features.append(feature)
    return {
        "format_version": EXPORT_VERSION,
        "task": engine.spec.task,
        "loss": engine.spec.params.loss,
        "samples_seen": engine.samples_seen,
        "classes": list(engine.classes.labels),
        "probability_keys": list(engine.classes.texts) if engine.spec.params.loss == "logistic" else None,
        "unknown_strings": sorted(UNKNOWN_STRINGS),
        "intercepts": first + _centred_intercept(engine).tolist() if engine.samples_learned else [],
        "features": features,
    }


def _unit(engine: Engine) -> float:
    return engine.learner.gain * engine.target.unit


def _centred_intercept(engine: Engine) -> Floats:
    return engine.target.centre + engine.target.unit * engine.learner.intercept


def _output_names(engine: Engine) -> list[str]:
    if engine.regression:
        return ["value"]
    texts = engine.classes.texts
    return texts if len(texts) > 2 else texts[1:] or ["other"]


def _groups(
    names: list[str], sizes: Counter[str], importances: Floats, limit: int | None
) -> list[ActiveGroup]:
    numbers = {name: number for number, name in enumerate(sizes)}
    members = np.array([numbers[name] for name in names], np.intp)
    totals = np.zeros(len(sizes))
    np.hypot.at(totals, members, importances)
    listed = list(sizes)
    return [
        ActiveGroup(listed[number], sizes[listed[number]], float(totals[number]))
        for number in np.argsort(-totals, kind="stable")[:limit].tolist()
    ]
