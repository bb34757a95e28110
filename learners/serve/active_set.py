"""What a model uses: its active set, in raw units and by importance."""

from collections import Counter
from itertools import islice

import numpy as np

from learners.core.active import active_slots
from learners.core.arrays import Floats
from learners.features.names import display_name, field_of
from learners.observe.history import History
from learners.results import ActiveFeature, ActiveGroup, Sparsity
from learners.serve.predictor import Predictor
from learners.spec import Spec


def sparsity(
    model: Predictor,
    spec: Spec,
    history: History,
    samples_seen: int,
    samples_learned: int,
    limit: int | None,
    offset: int,
    search: str,
) -> Sparsity:
    """`search` keeps the listed features and unused fields whose names hold it, in any letter case."""
    vocabulary, active = model.vocabulary, active_slots(model.weights)
    norms = np.hypot.reduce(model.weights[active], axis=1, initial=0.0)
    importances = norms * model.scaler.spreads(active, samples_learned) * model.gain_in_units
    # Names are visited in slot order, as they lie in memory; in order of importance it takes twice as long.
    keys = [vocabulary.keys[slot] for slot in active.tolist()]
    fields = list(map(field_of, keys))
    groups = list(map(vocabulary.group_name, fields)) if spec.groups else fields

    wanted = search.casefold()
    matches = np.arange(len(active))
    if wanted:
        matches = np.flatnonzero([wanted in display_name(key).casefold() for key in keys])
    page = matches[np.argsort(-importances[matches], kind="stable")][offset:][:limit].tolist()
    slots, outputs = active[page], _output_names(model, spec)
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
            model.raw_weights(slots).tolist(),
            *(column.tolist() for column in history.standing(slots, samples_seen)),
            strict=True,
        )
    ]
    sizes = Counter(groups)
    used = set(fields)
    unused = [field for field in vocabulary.fields() if field not in used]
    return Sparsity(
        samples_seen=samples_seen,
        n_features=len(vocabulary),
        n_active=len(active),
        n_active_groups=len(sizes),
        stability=history.stability,
        active=features,
        groups=_groups(groups, sizes, importances, limit),
        n_unused_fields=len(unused),
        unused_fields=list(islice((field for field in unused if wanted in field.casefold()), limit)),
    )


def _output_names(model: Predictor, spec: Spec) -> list[str]:
    if spec.task == "regression":
        return ["value"]
    texts = list(model.label_texts)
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
