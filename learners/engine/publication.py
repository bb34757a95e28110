"""The part of a model that predictions read, as bytes that another process can predict from.

It holds plain numbers, and nothing of how a learner or the scaler keeps its own.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from learners.core import snapshot
from learners.core.arrays import Slots
from learners.core.snapshot import NO_RELEASE, REVISION, StateReader
from learners.core.terms import WHOLE, Condition, Rule, Term, Terms, is_sound
from learners.engine.machine import Engine
from learners.engine.saving import read_definition
from learners.errors import InputError, SnapshotError
from learners.features.encoder import Encoder
from learners.features.labels import label_text, read_label
from learners.features.scaling import Scaler
from learners.features.values import Kind
from learners.features.vocabulary import Vocabulary
from learners.observe.thresholds import Cutoff
from learners.results import Label
from learners.serve.outline import Outline
from learners.serve.predictor import Predictor
from learners.serve.signature import Signature
from learners.spec import Limits, Spec

FORMAT = 1
"""It rises when an older release would predict otherwise from what is published."""


class Publication(NamedTuple):
    """`fields` is None if the model has too many to list."""

    predictor: Predictor
    cutoff: Cutoff
    spec: Spec
    limits: Limits
    fields: Vocabulary | None
    width: int

    @property
    def signature(self) -> Signature:
        known = self.predictor.vocabulary if self.fields is None else self.fields
        return Signature(self.spec, known.keys, self.width, self.predictor.labels)


def pack(engine: Engine, outline: Outline, active: Slots) -> bytes:
    """`active` is what `find_active` gave. An `outline` that has followed the engine before saves time."""
    model, cutoff, spec = engine.predictor, Cutoff.of(engine.metrics), engine.spec
    outline.follow(model.vocabulary)
    known, terms = model.vocabulary, model.terms
    slots = active if terms is None else terms.slots
    keys = known.keys.take(slots)
    centres, factors = model.scaler.affine(slots)
    return snapshot.pack(
        {
            "publication": FORMAT,
            "revision": REVISION,
            "spec": spec.model_dump(),
            "limits": engine.limits.model_dump(),
            "fields": outline.keys,
            "width": outline.width(spec.ignore),
            "keys": keys,
            "moments": {key: known.moments[key] for key in sorted(known.moments.keys() & keys)},
            "centres": centres,
            "factors": factors,
            "means": model.scaler.means(slots),
            "terms": None if terms is None else terms.compact.items,
            "weights": model.weights[slots] if terms is None else model.weights,
            "intercept": model.intercept,
            "output": np.array([model.gain, model.centre, model.unit]),
            "labels": list(model.labels),
            "trained": model.trained,
            "positive": cutoff.positive,
            "no_threshold": cutoff.refusal,
        }
    )


def unpack(data: bytes, earlier: Publication | None = None) -> Publication:
    """Raises `SnapshotError` for what it cannot use. What is as in the `earlier` one is not built again."""
    state = snapshot.unpack(data)
    if (version := state.count("publication", 1, NO_RELEASE - 1)) > FORMAT:
        raise snapshot.too_new("the publication", f"format {version}; this one reads up to {FORMAT}")
    spec, limits = read_definition(state)
    if earlier and (earlier.spec != spec or earlier.limits != limits):
        earlier = None
    listed = state.value("fields", list[str] | None)  # type: ignore[arg-type]
    fields = None if listed is None else _vocabulary(spec, listed, {}, earlier.fields if earlier else None)
    predictor = _predictor(state, spec, fields, earlier.predictor if earlier else None)
    positive = state.value("positive", int | None)  # type: ignore[arg-type]
    state.require(positive is None or 0 <= positive < len(predictor.labels), "positive")
    cutoff = Cutoff(predictor.labels, positive, state.value("no_threshold", str))
    return Publication(predictor, cutoff, spec, limits, fields, state.count("width"))


def warm_up() -> None:
    """Compile the kernels that predict, or load them from numba's cache, and none that only learn."""
    spec, limits, one = Spec(), Limits(), np.ones(1)
    vocabulary, batch = _vocabulary(spec, ["a"], {}, None), Encoder(spec, limits).rows([{"a": 1, "b": 1}])
    for terms in (None, Terms([Rule((Condition((0,), WHOLE, False, 0.0),))])):
        Predictor(
            vocabulary=vocabulary,
            scaler=Scaler.fixed(True, one, one, one),
            weights=np.ones((1, 1)),
            gain=1.0,
            intercept=one,
            labels=(0, 1),
            label_texts=("0", "1"),
            centre=0.0,
            unit=1.0,
            probabilistic=True,
            trained=True,
            knows_field=vocabulary.knows_field,
            misread=vocabulary.misread,
            terms=terms,
        ).predict(batch, explain=True)


def _predictor(
    state: StateReader, spec: Spec, fields: Vocabulary | None, earlier: Predictor | None
) -> Predictor:
    keys, moments = state.value("keys", list[str]), state.value("moments", dict[str, Kind])
    vocabulary = _vocabulary(spec, keys, moments, earlier.vocabulary if earlier else None)
    # Terms remember their wording, which holds for one vocabulary.
    terms = _terms(state, len(keys), earlier.terms if earlier and earlier.vocabulary is vocabulary else None)
    labels, trained = _labels(state), state.value("trained", bool)
    state.require(not labels if spec.task == "regression" else bool(labels) or not trained, "labels")
    n_outputs = len(labels) if len(labels) > 2 else 1
    scaling = (state.array(name, np.float64, (len(keys),)) for name in ("centres", "factors", "means"))
    gain, centre, unit = state.array("output", np.float64, (3,)).tolist()
    return Predictor(
        vocabulary=vocabulary,
        scaler=Scaler.fixed(spec.scale, *scaling),
        weights=state.array("weights", np.float64, (len(keys if terms is None else terms), n_outputs)),
        gain=gain,
        intercept=state.array("intercept", np.float64, (n_outputs,)),
        labels=labels,
        label_texts=tuple(map(label_text, labels)),
        centre=centre,
        unit=unit,
        probabilistic=spec.params.loss == "logistic",
        trained=trained,
        knows_field=(lambda _: True) if fields is None else fields.knows_field,
        misread=(lambda _: {}) if fields is None else fields.misread,
        terms=terms,
    )


def _vocabulary(
    spec: Spec, keys: list[str], moments: dict[str, Kind], earlier: Vocabulary | None
) -> Vocabulary:
    if earlier is not None and list(earlier.keys) == keys and earlier.moments == moments:
        return earlier
    if len(set(keys)) < len(keys):
        raise SnapshotError("the snapshot is inconsistent: it names a feature twice")
    vocabulary = Vocabulary(spec)
    vocabulary.moments = moments
    vocabulary.replace(keys)
    return vocabulary


def _terms(state: StateReader, n_features: int, earlier: Terms | None) -> Terms | None:
    items = state.value("terms", tuple[Term, ...] | None)  # type: ignore[arg-type]
    if items is None:
        return None
    if earlier is not None and earlier.items == items:
        return earlier
    state.require(all(is_sound(term, n_features) for term in items), "terms")
    return Terms(items)


def _labels(state: StateReader) -> tuple[Label, ...]:
    labels = tuple(state.value("labels", list[Label]))
    with suppress(InputError):
        if len({label_text(read_label(label)) for label in labels}) == len(labels):
            return labels
    raise SnapshotError("the snapshot is inconsistent: its labels are not classes")
