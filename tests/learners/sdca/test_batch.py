from itertools import islice

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import Lasso, LogisticRegression

from learners import Model
from learners.core.penalties import PENALTY_CODES, slope
from learners.sdca.batch import Design, Solver
from learners.sdca.params import SdcaParams
from learners.sdca.step import Coefficients, Scratch
from tests.learners.sdca import twins

KINDS = ["binary", "multiclass", "regression"]
EXACT = {"penalty": "group-lasso", "tolerance": 1e-10, "max_epochs": 20_000}


def solver_for(kind, generator, *, dense=True, **settings):
    X, y, groups, n_outputs = twins.problem(kind)
    params = SdcaParams(**settings).for_task("regression" if kind == "regression" else "classification")
    model = Coefficients(np.zeros((8, n_outputs)), groups.astype(np.int32), Scratch.zeros(8))
    intercept = np.zeros(n_outputs)
    design = Design.of(twins.as_samples(X, y), 8, may_be_dense=dense)
    return Solver(params, design, model, intercept, generator), model.weights, intercept


def fitted(X, y, groups, n_outputs, regression, weights=None, **params):
    learner = twins.make_learner(groups, n_outputs, regression, **params)
    rows = twins.as_samples(X, y, weights)
    learner.fit(rows, rows)
    return learner


@pytest.mark.parametrize("power", [0.5, 0, -2])
@pytest.mark.parametrize("penalty", PENALTY_CODES)
def test_slopes_are_the_derivatives_of_the_penalties(penalty, power):
    points = np.linspace(1e-4, 3, 37)
    expected = (twins.eta(penalty, points + 1e-6, power) - twins.eta(penalty, points - 1e-6, power)) / 2e-6
    found = [slope(PENALTY_CODES[penalty], float(power), u) for u in points]
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("dense", [True, False])
@pytest.mark.parametrize(("variant", "size"), [("paper", 12), ("full", 120)])
@pytest.mark.parametrize("kind", KINDS)
def test_the_printed_variants_are_algorithm_2(kind, variant, size, dense):
    X, y, groups, n_outputs = twins.problem(kind)
    generator, same = np.random.default_rng(1), np.random.default_rng()
    solver, W, intercept = solver_for(kind, generator, dense=dense, variant=variant, strength=0.05)
    same.bit_generator.state = generator.bit_generator.state
    batches = [range(120)] + [same.choice(120, size, replace=False) for _ in range(15 * 120 // size - 1)]
    list(islice(solver.epochs(), 15))
    expected = twins.algorithm_2(X, y, n_outputs, kind == "regression", groups, 0.05, 2, solver._rho, batches)
    np.testing.assert_allclose(np.vstack([W, intercept]), expected, atol=1e-12)
    assert 0 < W.any(axis=1).sum() < 8


@pytest.mark.parametrize("penalty", PENALTY_CODES)
@pytest.mark.parametrize("kind", KINDS)
def test_the_objective_of_full_dca_never_rises(kind, penalty):
    X, y, groups, _ = twins.problem(kind)
    alpha = 1 if penalty == "group-lasso" else 2
    solver, W, intercept = solver_for(
        kind, np.random.default_rng(0), variant="full", strength=0.03, penalty=penalty
    )
    objectives = [
        twins.mean_loss(X @ W + intercept, y, kind == "regression")
        + 0.03 * twins.eta(penalty, alpha * np.sqrt(np.bincount(groups, (W**2).sum(axis=1)))).sum()
        for _ in islice(solver.epochs(), 100)
    ]
    assert np.diff(objectives).max() <= 1e-12
    assert objectives[-1] < objectives[0]


@pytest.mark.parametrize("variant", ["variance-reduced", "paper", "full"])
def test_groups_of_one_give_the_weighted_lasso(variant):
    X, y, _, _ = twins.problem("regression")
    weights = np.random.default_rng(0).uniform(0.2, 3, len(y))
    ours = fitted(X, y, np.arange(8), 1, True, weights, variant=variant, strength=0.1, **EXACT)
    lasso = Lasso(alpha=0.1, tol=1e-12).fit(X, y, weights)
    np.testing.assert_allclose(ours.weights[:, 0], lasso.coef_, atol=1e-6)
    np.testing.assert_allclose(ours.intercept, lasso.intercept_, atol=1e-6)


def test_without_a_penalty_it_is_multinomial_regression():
    X, y, groups, n_outputs = twins.problem("multiclass")
    ours = fitted(X, y, groups, n_outputs, False, strength=0, **EXACT)
    peer = LogisticRegression(C=1e12, tol=1e-12, max_iter=1000).fit(X, y)
    np.testing.assert_allclose(ours.weights, peer.coef_.T, atol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_the_group_lasso_meets_its_optimality_conditions(kind):
    X, y, groups, n_outputs = twins.problem(kind)
    strength = 0.3 if kind == "regression" else 0.08
    ours = fitted(X, y, groups, n_outputs, kind == "regression", strength=strength, **EXACT)
    scores = X @ ours.weights + ours.intercept
    residuals = np.array([twins.residual(*row, kind == "regression") for row in zip(scores, y, strict=True)])
    moved = twins.soft_threshold(ours.weights - X.T @ residuals / len(y), groups, strength)
    np.testing.assert_allclose(moved, ours.weights, atol=1e-7)
    assert ours.weights.any(axis=1).tolist() == [True] * 4 + [False] * 4


@pytest.mark.parametrize("variant", ["variance-reduced", "paper", "full"])
def test_a_fit_stops_when_held_out_rows_stop_gaining(variant):
    X, y, groups, _ = twins.problem("binary", n_rows=5000)
    early, patient, without = (
        fitted(X, y, groups, 1, False, variant=variant, tolerance=0, max_epochs=40, **more).report()
        for more in ({"patience": 2}, {"patience": 6}, {"validation": 0})
    )
    assert early["fitted_epochs"] + 4 <= patient["fitted_epochs"] < without["fitted_epochs"] == 40


@pytest.mark.parametrize("penalty", PENALTY_CODES)
def test_defaults_find_the_informative_features_of_the_first_simulation(penalty):
    y = np.arange(6000) % 4
    X = np.random.default_rng(0).normal(size=(6000, 50)) + 0.5 * (np.arange(50) // 10 == y[:, None])
    model = Model({"learner": "sdca", "params": {"penalty": penalty}})
    model.fit(X, y)
    assert sorted(int(feature.name) for feature in model.active_features()) == list(range(40))


def test_wide_sparse_rows_are_fitted():
    generator = np.random.default_rng(0)
    y = np.arange(1000) % 2
    X = sparse.hstack([y[:, None], sparse.random(1000, 3000, 0.003, random_state=generator)])
    model = Model({"learner": "sdca", "params": {"max_epochs": 20}})
    model.fit(X, y)
    assert [feature.name for feature in model.active_features()] == ["0"]


def test_a_thousand_classes():
    generator = np.random.default_rng(0)
    centres, y = generator.normal(size=(1000, 16)), np.arange(2000) % 1000
    model = Model({"learner": "sdca", "params": {"max_epochs": 6, "step": 4, "window": 100}})
    model.fit(centres[y] + generator.normal(size=(2000, 16)) / 10, y)
    model.learn_many(centres[:10], y[:10])
    assert np.mean([guess.prediction == k for k, guess in enumerate(model.predict_many(centres[:200]))]) > 0.8
