"""A model as a snapshot's state, and back."""

from collections.abc import Iterator, Mapping
from typing import Any

from learners.core.snapshot import REVISION, Section, State, StateReader, too_new
from learners.engine.parts import Parts
from learners.errors import LimitError, SnapshotError, SpecError, quoted
from learners.features.schema import READING
from learners.registry import PARAMS
from learners.spec import Limits, Spec

_SECTIONS = ("classes", "vocabulary", "scaler", "target", "learner", "metrics", "history")


def dump(model: Parts) -> State:
    return {
        "revision": REVISION,
        "spec": model.spec.model_dump(),
        "limits": model.limits.model_dump(),
        "samples_seen": model.samples_seen,
        "samples_learned": model.samples_learned,
        "next_review": model.next_review,
        **{name: Section(getattr(model, name).dump()) for name in _SECTIONS},
    }


def read_definition(state: StateReader) -> tuple[Spec, Limits]:
    if state.revision > REVISION:
        raise too_new("the model", f"revision {state.revision}; this one has {REVISION}")
    spec, limits = state.value("spec", dict), state.value("limits", dict)
    for novelty in _novelties(spec, limits):
        raise too_new("the model", f"its spec has {novelty}")
    try:
        return Spec.stored(spec), Limits.parse(limits)
    except (SpecError, LimitError) as error:
        raise SnapshotError(f"the snapshot's spec cannot be used: {error}") from None


def _novelties(spec: Mapping[str, Any], limits: Mapping[str, Any]) -> Iterator[str]:
    """What only a later release can have put there, as each release checks a spec before it stores it."""
    learner, params, reading = spec.get("learner", "auto"), spec.get("params"), spec.get("reading")
    yield from (f"the key {quoted(key)}" for key in spec if key not in Spec.model_fields)
    yield from (f"the limit {quoted(key)}" for key in limits if key not in Limits.model_fields)
    if isinstance(reading, int) and reading > READING:
        yield f"reading {quoted(reading)}"
    if isinstance(learner, str) and learner not in PARAMS:
        yield f"the learner {quoted(learner)}"
    elif isinstance(learner, str) and isinstance(params, dict):
        known = PARAMS[learner].model_fields
        yield from (f"the parameter {quoted(key)}" for key in params if key not in known)


def restore(model: Parts, state: StateReader) -> None:
    """Fill a new model that was made from the state's definition."""
    model.samples_seen = state.count("samples_seen")
    learned = model.samples_learned = state.count("samples_learned", high=model.samples_seen)
    model.next_review = state.count("next_review", learned + 1, learned + 2**26)
    model.classes.restore(state.section("classes"))
    model.vocabulary.restore(state.section("vocabulary"))
    n_features, n_classes = len(model.vocabulary), len(model.classes)
    state.require(n_classes == 0 if model.regression else n_classes > 0 or learned == 0, "classes")
    model.learner.n_features, model.learner.n_outputs = n_features, model.n_outputs()
    state.require(n_features <= model.capacity(), "vocabulary", "is larger than its limits")
    model.learner.groups = model.vocabulary.groups
    model.learner.restore(state.section("learner"))
    model.scaler.restore(state.section("scaler"), n_features)
    model.target.restore(state.section("target"))
    model.metrics.restore(state.section("metrics"), n_classes)
    model.history.restore(state.section("history"), n_features)
