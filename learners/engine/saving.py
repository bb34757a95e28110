"""A model as a snapshot's state, and back."""

from learners.core.snapshot import Section, State, StateReader
from learners.engine.parts import Parts
from learners.errors import LimitError, SnapshotError, SpecError
from learners.spec import Limits, Spec

_SECTIONS = ("classes", "vocabulary", "scaler", "target", "learner", "metrics", "history")


def dump(model: Parts) -> State:
    return {
        "spec": model.spec.model_dump(),
        "limits": model.limits.model_dump(),
        "samples_seen": model.samples_seen,
        "samples_learned": model.samples_learned,
        "next_review": model.next_review,
        **{name: Section(getattr(model, name).dump()) for name in _SECTIONS},
    }


def read_definition(state: StateReader) -> tuple[Spec, Limits]:
    try:
        return Spec.stored(state.value("spec", dict)), Limits.parse(state.value("limits", dict))
    except (SpecError, LimitError) as error:
        raise SnapshotError(f"the snapshot's spec cannot be used: {error}") from None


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
