"""A model as plain data, to predict with elsewhere."""

from typing import Any

from learners.core.active import active_slots
from learners.features.names import SEPARATOR, display_name
from learners.features.scaling import CLIP
from learners.features.values import UNKNOWN_STRINGS
from learners.serve.predictor import Predictor
from learners.spec import Spec

EXPORT_VERSION = 1


def export(model: Predictor, spec: Spec, samples_seen: int) -> dict[str, Any]:
    """The model as plain JSON: `score = intercept + sum(weights * (clamp(value, low, high) - centre))`.

    There is a score for each class, or one in regression, or none before any learning.
    """
    active = active_slots(model.weights)
    # Of two classes the learner scores only the second.
    first = [0.0] if len(model.labels) == 2 else []
    centres, factors = model.scaler.affine(active)
    features = []
    for slot, weights, centre, factor, mean in zip(
        active.tolist(),
        model.raw_weights(active).tolist(),
        centres.tolist(),
        factors.tolist(),
        model.scaler.means(active).tolist(),
        strict=True,
    ):
        key = model.vocabulary.keys[slot]
        field, _, token = key.partition(SEPARATOR)
        feature: dict[str, Any] = {"name": display_name(key), "field": field, "weights": first + weights}
        if token:
            feature["word" if token[0] == ":" else "category"] = token[1:]
        else:
            reach = CLIP / factor if spec.scale and factor else 1e50
            feature |= {"centre": centre, "low": centre - reach, "high": centre + reach, "unknown": mean}
        features.append(feature)
    return {
        "format_version": EXPORT_VERSION,
        "task": spec.task,
        "loss": spec.params.loss,
        "samples_seen": samples_seen,
        "classes": list(model.labels),
        "probability_keys": list(model.label_texts) if spec.params.loss == "logistic" else None,
        "unknown_strings": sorted(UNKNOWN_STRINGS),
        "intercepts": first + model.centred_intercept.tolist() if model.trained else [],
        "features": features,
    }
