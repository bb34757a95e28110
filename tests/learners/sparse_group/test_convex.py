"""A penalised fit is the constrained fit whose radius is its own norm, so other solvers can check ours."""

import numpy as np
import pytest
from sklearn.linear_model import ElasticNet, Lasso, LogisticRegression, MultiTaskLasso

from learners import Model

GROUPS = np.arange(12) // 3


def data(density=1.0):
    generator = np.random.default_rng(0)
    x = generator.normal(size=(80, 12)) + 0.5 * generator.normal(size=(80, 1)) + 0.4
    x *= generator.uniform(0.5, 2, 12) * (generator.random(x.shape) < density)
    return x, x[:, [0, 1, 2, 4]] @ [2, -1, 0.5, 1.5] + 3 + generator.normal(size=80)


def fitted(x, y, weights=None, groups=GROUPS, spec=None, **params):
    """The weights, features by outputs, and the intercepts."""
    task = {"task": "regression"} if y.dtype == float else {"classes": np.unique(y).tolist()}
    named = {f"g{group}": list(map(str, np.flatnonzero(groups == group))) for group in set(groups)}
    params = {"variant": "convex", "l1_radius": None, "l2": 0} | params
    model = Model(
        {"learner": "sparse-group", "scale": False, "groups": named, "params": params, **task, **(spec or {})}
    )
    model.fit(x, y, weights)
    export = model.export()
    table = np.zeros((x.shape[1], len(export["intercepts"])))
    for feature in export["features"]:
        table[int(feature["name"])] = feature["weights"]
    outputs = slice(int(table.shape[1] == 2), None)
    return table[:, outputs], export["intercepts"][outputs]


def assert_agrees(ours, weights, intercept):
    np.testing.assert_allclose(ours[0], np.atleast_2d(weights).T, atol=1e-4)
    np.testing.assert_allclose(ours[1], intercept, atol=1e-4)
    assert (ours[0].any(axis=1) == np.atleast_2d(weights).any(axis=0)).all()


def group_norms(weights):
    return np.sqrt(np.bincount(GROUPS, weights**2))


@pytest.mark.parametrize("density", [1.0, 0.4])
@pytest.mark.parametrize("weighted", [False, True])
def test_lasso(density, weighted):
    x, y = data(density)
    weights = np.linspace(0.1, 3, len(y)) if weighted else None
    peer = Lasso(0.2, tol=1e-12).fit(x, y, weights)
    assert 0 < np.count_nonzero(peer.coef_) < 12
    assert_agrees(fitted(x, y, weights, l1_radius=abs(peer.coef_).sum()), peer.coef_, peer.intercept_)


def test_groups_of_one_are_the_lasso():
    x, y = data()
    peer = Lasso(0.2, tol=1e-12).fit(x, y)
    ours = fitted(x, y, groups=np.arange(12), group_radius=abs(peer.coef_).sum())
    assert_agrees(ours, peer.coef_, peer.intercept_)


def test_group_lasso_on_stacked_tasks_is_the_multi_task_lasso():
    x, y = data()
    x, tasks = x - x.mean(axis=0), np.column_stack([y, y / 2 - x[:, 7]])
    tasks -= tasks.mean(axis=0)
    peer = MultiTaskLasso(0.3, tol=1e-12).fit(x, tasks)
    radius = np.linalg.norm(peer.coef_, axis=0).sum()
    ours = fitted(np.kron(np.eye(2), x), tasks.T.ravel(), groups=np.arange(24) % 12, group_radius=radius)
    assert 0 < np.count_nonzero(peer.coef_) < 24
    assert_agrees(ours, peer.coef_.ravel(), 0)


def test_elastic_net():
    x, y = data()
    peer = ElasticNet(0.4, l1_ratio=0.5, tol=1e-12).fit(x, y)
    assert_agrees(fitted(x, y, l1_radius=abs(peer.coef_).sum(), l2=0.2 * len(y)), peer.coef_, peer.intercept_)


def test_ridge_logistic_regression_with_two_and_three_classes():
    x, y = data()
    for labels in (np.digitize(y, [4]), np.digitize(y, [2, 6])):
        peer = LogisticRegression(C=0.5, tol=1e-12, solver="newton-cg").fit(x, labels)
        assert_agrees(fitted(x, labels, l2=2.0), peer.coef_, peer.intercept_)


def test_l1_logistic_regression():
    x, y = data()
    labels = np.digitize(y, [4])
    # Older releases of scikit-learn need the penalty named, and newer ones refuse that.
    named = {"penalty": "elasticnet"} if LogisticRegression().get_params().get("penalty") == "l2" else {}
    peer = LogisticRegression(
        C=0.2, l1_ratio=1, solver="saga", tol=1e-10, max_iter=10**5, random_state=0, **named
    )
    peer.fit(x, labels)
    assert_agrees(fitted(x, labels, l1_radius=abs(peer.coef_).sum()), peer.coef_, peer.intercept_)


@pytest.mark.parametrize(("l1", "group"), [(0.0, 0.4), (0.15, 0.3)])
def test_group_and_sparse_group_lasso_agree_with_plain_proximal_gradient(l1, group):
    x, y = data()
    centred, w = x - x.mean(axis=0), np.zeros(12)
    step = len(y) / np.linalg.norm(centred, 2) ** 2
    for _ in range(3000):
        w = w - step * centred.T @ (centred @ w - y) / len(y)
        w = np.sign(w) * np.maximum(abs(w) - step * l1, 0)
        w *= np.maximum(1 - step * group / np.maximum(group_norms(w), 1e-300), 0)[GROUPS]
    assert 0 < np.count_nonzero(group_norms(w)) < 4
    ours = fitted(x, y, l1_radius=abs(w).sum() if l1 else None, group_radius=group_norms(w).sum())
    assert_agrees(ours, w, y.mean() - x.mean(axis=0) @ w)


def test_over_budget_it_is_the_lasso_on_its_largest_features():
    x, y = data()
    weights, _ = fitted(x, y, spec={"max_features": 2}, l1_radius=10.0)
    assert np.flatnonzero(weights).tolist() == [0, 4]
    expected = np.linalg.lstsq(np.column_stack([x[:, [0, 4]], np.ones(len(x))]), y)[0]
    np.testing.assert_allclose(weights[[0, 4], 0], expected[:2], atol=1e-4)
