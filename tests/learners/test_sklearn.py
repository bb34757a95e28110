import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

from learners import InputError, Model, SpecError
from learners.registry import PARAMS
from learners.sklearn import SparseStreamClassifier, SparseStreamRegressor

generator = np.random.default_rng(0)
X = generator.normal(size=(600, 8)) * [1, 10, 1, 0.1, 1, 1, 1, 1] + 5
TARGET = 0.3 * X[:, 1] - 20 * X[:, 3] + 7 + generator.normal(size=600) / 2
LABELS = np.where(np.median(TARGET) < TARGET, "high", "low")


@pytest.mark.filterwarnings("ignore:No features were selected")
@pytest.mark.parametrize("kind", [SparseStreamClassifier, SparseStreamRegressor])
@pytest.mark.parametrize("learner", PARAMS)
def test_check_estimator_passes(kind, learner):
    check_estimator(kind(learner), on_skip=None)


@pytest.mark.parametrize("kind", [SparseStreamClassifier, SparseStreamRegressor])
def test_column_names_are_checked(kind):
    check_dataframe_column_names_consistency(kind.__name__, kind("pegasos"))


@pytest.mark.parametrize("learner", PARAMS)
def test_coefficients_are_in_raw_units(learner):
    regressor = SparseStreamRegressor(learner).fit(X, TARGET)
    np.testing.assert_allclose(regressor.coef_[[1, 3]], [0.3, -20], rtol=0.2)
    np.testing.assert_allclose(X @ regressor.coef_ + regressor.intercept_, regressor.predict(X))
    for labels in (LABELS, np.digitize(TARGET, np.quantile(TARGET, [0.3, 0.6]))):
        classifier = SparseStreamClassifier(learner).fit(X, labels)
        scores = (X @ classifier.coef_.T + classifier.intercept_).squeeze()
        np.testing.assert_allclose(scores, classifier.decision_function(X), atol=1e-8)
        assert classifier.get_support().tolist() == classifier.coef_.any(axis=0).tolist()


def test_dense_sparse_and_frame_input_give_the_same_model():
    holes = np.where(np.random.default_rng(1).random(X.shape) < 0.3, 0, X - 5)
    forms = (holes, sparse.csc_array(holes), pd.DataFrame(holes, columns=list("abcdefgh")))
    first, *others = (SparseStreamRegressor("sdca").fit(form, TARGET).coef_ for form in forms)
    assert first.any()
    np.testing.assert_equal(others, [first, first])


def test_partial_fit_is_the_stream_of_a_model():
    classifier, model = SparseStreamClassifier(), Model({"classes": ["high", "low"]})
    for rows in np.split(np.arange(600), 3):
        classifier.partial_fit(X[rows], LABELS[rows], classes=["low", "high"])
    model.learn_many(X, LABELS)
    assert classifier.model_.export() == model.export()
    with pytest.raises(InputError, match="'odd' is not among"):
        classifier.partial_fit(X[:1], ["odd"])
    with pytest.raises(ValueError, match="not the same"):
        classifier.partial_fit(X[:1], ["low"], classes=["low", "odd"])


def test_a_frame_may_hold_text_categories_and_gaps():
    frame = pd.DataFrame(
        {
            "noise": np.where(X[:, 0] > 6, np.nan, X[:, 2]),
            "message": np.where(LABELS == "high", "a free prize", "a lunch"),
            "shop": pd.Categorical(np.where(X[:, 4] > 5, "north", "south")),
        }
    )
    classifier = SparseStreamClassifier("sdca", text=["message"]).fit(frame, LABELS)
    assert classifier.score(frame, LABELS) == 1
    assert classifier.get_feature_names_out().tolist() == ["message"]
    weights = dict(zip(classifier.coef_names_, classifier.coef_[0], strict=True))
    assert weights["message:lunch"] > weights["shop=north"] == 0
    assert classifier.set_output(transform="pandas").transform(frame).equals(frame[["message"]])


def test_groups_take_columns_by_position():
    groups = {"signal": [1, 3], "noise": [0, 2, 4, 5, 6, 7]}
    regressor = SparseStreamRegressor("sparse-group", groups=groups, max_groups=np.int64(1)).fit(X, TARGET)
    assert regressor.get_support(indices=True).tolist() == [1, 3]


def test_grid_search_reaches_learners_and_their_settings():
    pipeline = Pipeline([("scale", StandardScaler()), ("model", SparseStreamClassifier())])
    grid = [
        {"model__learner": ["sdca"], "model__params__strength": np.array([10, 0.01])},
        {"model__learner": ["l1-rda"], "model__params__l1": [10]},
    ]
    search = GridSearchCV(pipeline, grid, cv=2, error_score="raise").fit(X, LABELS)
    assert search.best_estimator_["model"].model_.spec.params.strength == 0.01
    assert sorted(search.cv_results_["mean_test_score"].round(1))[:2] == [0.5, 0.5]


def test_it_selects_features_for_a_later_step():
    pipeline = make_pipeline(SparseStreamClassifier(max_features=2), LogisticRegression()).fit(X, LABELS)
    np.testing.assert_equal(pipeline[0].transform(X), X[:, [1, 3]])


def test_nested_settings_are_cloned_and_never_written_into_the_given_mapping():
    given = {"alpha": 5}
    changed = clone(SparseStreamRegressor("sdca", params=given).set_params(params__penalty="mcp"))
    assert (given, changed.params) == ({"alpha": 5}, {"alpha": 5, "penalty": "mcp"})
    assert changed.get_params()["params__alpha"] == 5


def test_setting_every_parameter_to_its_own_value_changes_nothing():
    regressor = SparseStreamRegressor("pegasos")
    again = clone(regressor).set_params(**regressor.get_params())
    assert again.fit(X, TARGET).model_.spec == regressor.fit(X, TARGET).model_.spec


def test_mistakes_are_named_and_a_failed_fit_leaves_no_model():
    with pytest.raises(ValueError, match="no parameter 'params__alfa'"):
        SparseStreamRegressor("sdca").set_params(params__alfa=1)
    with pytest.raises(ValueError, match="no column 'body'"):
        SparseStreamRegressor(text=["body"]).fit(X, TARGET)
    regressor = SparseStreamRegressor("sdca").fit(X, TARGET)
    with pytest.raises(SpecError, match="cannot honour max_features"):
        regressor.set_params(max_features=2).fit(X[:, :3], TARGET)
    with pytest.raises(NotFittedError):
        regressor.predict(X[:, :3])


def test_only_the_logistic_loss_gives_probabilities():
    assert not hasattr(SparseStreamClassifier("pegasos"), "predict_proba")
    assert hasattr(SparseStreamClassifier("pegasos", params={"loss": "logistic"}), "predict_proba")


def test_a_pickle_holds_the_snapshot_and_learns_on():
    regressor = SparseStreamRegressor("sdca").partial_fit(X[:300], TARGET[:300])
    pickled = pickle.dumps(regressor)
    assert regressor.model_.save() in pickled
    copy = pickle.loads(pickled)  # noqa: S301
    for each in (regressor, copy):
        each.partial_fit(X[300:], TARGET[300:])
    assert copy.model_.save() == regressor.model_.save()


def test_without_scikit_learn_only_the_estimators_are_missing():
    program = (
        "import sys; sys.modules['sklearn'] = None; import learners.model; print(1); import learners.sklearn"
    )
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.stdout == "1\n"
    assert "install sparsestream[sklearn]" in result.stderr
