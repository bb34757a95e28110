"""What a model uses: its active set, in raw units and by importance."""

from collections import Counter
from collections.abc import Callable
from copy import deepcopy
from itertools import islice
from typing import NamedTuple

import numpy as np

from learners.core.active import active_slots
from learners.core.arrays import Floats, Slots
from learners.core.terms import Terms
from learners.features.names import display_name, field_of
from learners.observe.history import History
from learners.results import ActiveFeature, ActiveGroup, Sparsity
from learners.serve.predictor import Predictor
from learners.serve.wording import worded
from learners.spec import Spec


class _Listing(NamedTuple):
    """The active features or terms, each at its place in `active`."""

    spreads: Floats
    fields: list[str]
    """Each one's first field."""
    further: list[tuple[int, str]]
    """The other fields of rules, each with its rule's place."""
    name: Callable[[int], str]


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
    """`search` keeps the listed terms and unused fields whose names hold it, in any letter case."""
    vocabulary, active, terms = model.vocabulary, active_slots(model.weights), model.terms
    listing = (
        _of_features(model, active, samples_learned) if terms is None else _of_terms(model, terms, active)
    )
    norms = np.hypot.reduce(model.weights[active], axis=1, initial=0.0)
    importances = norms * listing.spreads * model.gain_in_units
    groups = list(map(vocabulary.group_name, listing.fields)) if spec.groups else listing.fields

    wanted = search.casefold()
    matches = np.arange(len(active))
    if wanted:
        matches = np.flatnonzero([wanted in listing.name(place).casefold() for place in range(len(active))])
    page = matches[np.argsort(-importances[matches], kind="stable")][offset:][:limit].tolist()
    outputs = model.output_names
    features = [
        ActiveFeature(
            listing.name(place),
            listing.fields[place],
            groups[place],
            importance,
            dict(zip(outputs, weights, strict=True)),
            0,
            0.0,
        )
        for place, importance, weights in zip(
            page, importances[page].tolist(), model.raw_weights(active[page]).tolist(), strict=True
        )
    ]
    _add_standings(features, model, active[page], history, samples_seen)

    further = dict.fromkeys((place, vocabulary.group_name(field)) for place, field in listing.further)
    further = {(place, group): None for place, group in further if group != groups[place]}
    memberships = groups + [group for _, group in further]
    places = np.r_[: len(active), [place for place, _ in further]].astype(np.int64)
    sizes = Counter(memberships)
    used = {*listing.fields, *(field for _, field in listing.further)}
    unused = [field for field in vocabulary.fields() if field not in used]
    return Sparsity(
        samples_seen=samples_seen,
        n_features=len(vocabulary),
        n_active=len(active),
        n_active_groups=len(sizes),
        stability=history.stability,
        active=features,
        groups=_groups(memberships, sizes, importances[places], limit),
        n_unused_fields=len(unused),
        unused_fields=list(islice((field for field in unused if wanted in field.casefold()), limit)),
    )


def _of_features(model: Predictor, active: Slots, samples_learned: int) -> _Listing:
    # Names are visited in slot order, as they lie in memory; in order of importance it takes twice as long.
    keys = model.vocabulary.keys.take(active)
    spreads = model.scaler.spreads(active, samples_learned)
    return _Listing(spreads, list(map(field_of, keys)), [], lambda place: display_name(keys[place]))


def _of_terms(model: Predictor, terms: Terms, active: Slots) -> _Listing:
    wordings = [worded(terms, model.vocabulary)[term] for term in active.tolist()]
    further = [(place, field) for place, wording in enumerate(wordings) for field in wording.fields[1:]]
    fields = [wording.fields[0] for wording in wordings]
    return _Listing(terms.spreads[active], fields, further, lambda place: wordings[place].name)


def _add_standings(
    features: list[ActiveFeature], model: Predictor, listed: Slots, history: History, samples_seen: int
) -> None:
    """Fill in what the history knows, and what only a rule has."""
    slots = listed.tolist()
    if model.terms is not None:
        pairs, features, slots = zip(features, slots, strict=True), [], []
        for feature, term in pairs:
            wording = worded(model.terms, model.vocabulary)[term]
            if wording.slot is not None:
                features.append(feature)
                slots.append(wording.slot)
                continue
            feature.active_since, feature.active_share = history.standing_of_rule(wording.name, samples_seen)
            feature.conditions, feature.fields = deepcopy(wording.conditions), list(wording.fields)
            feature.coverage = min(float(model.terms.means[term]), 1.0)
    since, shares = history.standing(np.array(slots, np.int32), samples_seen)
    for feature, first_seen, share in zip(features, since.tolist(), shares.tolist(), strict=True):
        feature.active_since, feature.active_share = first_seen, share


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
