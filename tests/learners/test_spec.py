import pytest

from learners import Spec, SpecError
from learners.registry import PARAMS


@pytest.mark.parametrize("task", ["classification", "regression"])
@pytest.mark.parametrize("learner", PARAMS)
def test_a_stored_spec_has_its_defaults_and_reads_back(learner, task):
    spec = Spec.parse({"learner": learner, "task": task})
    stored = spec.model_dump(mode="json")
    assert stored["params"].keys() == PARAMS[learner].model_fields.keys()
    assert (stored["params"]["loss"] == "squared") == (task == "regression")
    assert Spec.parse(stored) == spec


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"max_feature": 3}, "unknown key 'max_feature'; the keys are learner"),
        ({"params": {"step": 1}}, "unknown key 'params.step'"),
        ({"learner": "svm"}, "unknown learner 'svm'; choose from auto"),
        ({"learner": "sdca", "max_features": 3}, "cannot honour.*auto or sparse-group"),
        ({"max_features": 0}, "max_features"),
        ({"params": {"sparsity": float("nan")}}, "params.sparsity"),
        ({"task": "regression", "params": {"loss": "logistic"}}, "does not fit regression"),
        ({"task": "regression", "classes": [0, 1]}, "no meaning in regression"),
        ({"classes": [1, "1.0"]}, "same class twice"),
        ({"classes": [0.5, 1]}, "fractional"),
        ({"groups": {"a": ["x"], "b": ["x"]}}, "'x' is in both group 'a' and group 'b'"),
        ({"text": ["x"], "ignore": ["x"]}, "both text and ignore"),
        ({"classes": ["ok", "fraud"], "positive": "Fraud"}, "positive 'Fraud' is not among classes"),
        ({"classes": [0, 1, 2], "positive": 1}, "one of two classes"),
        ({"task": "regression", "positive": 1}, "positive has no meaning in regression"),
        ({"positive": ""}, "positive: the label is missing"),
        ({"positive": 0.5}, "positive: the label 0.5 is fractional"),
        ({"default_label": 0}, "default_label needs label_wait_seconds"),
        ({"classes": [0, 1], "default_label": False, "label_wait_seconds": 1}, "default_label False is not"),
        ({"task": "regression", "default_label": "ok", "label_wait_seconds": 1}, "default_label: a regr"),
        ({"label_wait_seconds": 0}, "label_wait_seconds"),
        ({"label_wait_seconds": True}, "label_wait_seconds"),
        ({"label_wait_seconds": 1e12}, "label_wait_seconds"),
        ({"positive": [1]}, r"^'positive': a label is a string, a number or a boolean, not \[1\]$"),
        ({"classes": ["a", None]}, "^'classes.1': a label is a string, a number or a boolean, not None$"),
        ([], "dictionary"),
    ],
)
def test_refusals_name_their_cause(document, message):
    with pytest.raises(SpecError, match=message):
        Spec.parse(document)


@pytest.mark.parametrize(
    "document",
    [
        {"classes": [0, 1], "positive": "1", "default_label": 0.0, "label_wait_seconds": 0.5},
        {"positive": False, "default_label": True, "label_wait_seconds": 86_400},
        {"task": "regression", "default_label": 0.5, "label_wait_seconds": 60},
    ],
)
def test_labels_in_a_spec_take_any_spelling_of_their_class(document):
    spec = Spec.parse(document)
    assert {key: getattr(spec, key) for key in document} == document
    assert Spec.parse(spec.model_dump(mode="json")) == spec
