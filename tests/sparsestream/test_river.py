"""The River estimators."""

import copy
import subprocess
import sys

import pandas as pd
import pytest
from river import checks, datasets, evaluate, feature_extraction, linear_model, metrics, preprocessing

from sparsestream import InputError, Model, SpecError
from sparsestream.river import Classifier, Regressor


@pytest.mark.parametrize("estimator", [Classifier(), Regressor()], ids=str)
def test_rivers_own_checks_pass(estimator):
    assert not estimator._unit_test_skips()
    checks.check_estimator(estimator)


def test_progressive_validation_scores_as_the_model_itself_does():
    estimator, local = Classifier(), Model()
    score = evaluate.progressive_val_score(datasets.Phishing(), estimator, metrics.Accuracy())
    local.learn_many(*zip(*datasets.Phishing(), strict=True))
    assert score.get() == pytest.approx(local.metrics()["cumulative"]["accuracy"])
    assert estimator.model.export() == local.export()


def test_metrics_that_need_chances_and_delayed_labels():
    auc = evaluate.progressive_val_score(datasets.Phishing(), Classifier(), metrics.ROCAUC(), delay=20)
    assert auc.get() > 0.9


def test_a_regressor_needs_no_scaler():
    peer = preprocessing.StandardScaler() | linear_model.LinearRegression(intercept_lr=0.1)
    own, theirs = (
        evaluate.progressive_val_score(datasets.TrumpApproval(), model, metrics.MAE()).get()
        for model in (Regressor(), peer)
    )
    assert own < theirs


def test_it_ends_a_pipeline_whose_features_are_named_by_tuples():
    pipeline = feature_extraction.BagOfWords(ngram_range=(2, 2)) | Classifier()
    for _ in range(50):
        pipeline.learn_one("a free prize", "spam")
        pipeline.learn_one("see you at lunch", "ham")
    assert pipeline.predict_one("your free prize") == "spam"
    assert "('free', 'prize')" in pipeline[-1].debug_one({("free", "prize"): 1})


def test_chances_are_keyed_by_the_labels_themselves_and_survive_a_copy():
    frame = pd.DataFrame({"a": [1.0, -1.0] * 50}, index=range(100, 200))
    for estimator in (Classifier(), Classifier("pegasos")):
        assert estimator.predict_proba_one({"a": 1}) == {}
        estimator.learn_many(frame, pd.Series([7, 3] * 50), w=2)
        chances = copy.deepcopy(estimator).predict_proba_one({"a": 1})
        assert chances[7] > 0.5 > chances[3]
        assert estimator.predict_proba_many(frame).loc[100].to_dict() == chances
        assert estimator.predict_many(frame).loc[101] == 3


def test_bad_arguments_and_rows_are_refused():
    with pytest.raises(SpecError, match="unknown learner"):
        Classifier("forest")
    with pytest.raises(InputError, match="spelled alike"):
        Regressor().learn_one({1: 1, "1": 2}, 3)


def test_without_river_the_error_names_the_extra():
    code = "import sys; sys.modules['river'] = None; import sparsestream.river"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pip install 'sparsestream[river]'" in done.stderr
