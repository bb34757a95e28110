import itertools
import math

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from learners import Model
from learners.core import snapshot
from learners.core.learner import Samples
from learners.errors import SnapshotError
from learners.sparse_group import exchange
from learners.sparse_group.budget import Budget
from learners.sparse_group.dc import tangent
from learners.sparse_group.params import SparseGroupParams
from learners.sparse_group.problem import Problem
from learners.spec import Limits

TENS = {f"g{group}": [str(10 * group + i) for i in range(10)] for group in range(10)}
VARIANTS = ["streaming", "paper", "convex"]


def make(task="regression", limits=None, params=None, **spec):
    return Model({"learner": "sparse-group", "task": task, "params": params or {}, **spec}, limits=limits)


def support(model):
    return sorted(int(feature.name) for feature in model.active_features())


def simulate(n_rows, seed):
    """The paper's data: 4 features in each of 4 of 10 groups."""
    generator, truth = np.random.default_rng(seed), np.zeros(100)
    for group in generator.choice(10, 4, replace=False):
        members = 10 * group + generator.choice(10, 4, replace=False)
        truth[members] = generator.uniform(0.5, 2, 4) * generator.choice([-1, 1], 4)
    x = generator.normal(size=(n_rows, 100))
    return x, x @ truth + generator.normal(0, 0.5, n_rows), np.flatnonzero(truth).tolist()


def problem_of(x, y, groups):
    n_rows, width = x.shape
    slots = np.tile(np.arange(width, dtype=np.int32), n_rows)
    rows = Samples(np.arange(n_rows + 1) * width, slots, x.ravel(), y, np.ones(n_rows))
    return Problem(rows, groups, 1, SparseGroupParams(loss="squared", l2=0, tolerance=1e-9), math.inf)


@pytest.mark.parametrize("seed", range(4))
def test_120_streamed_rows_in_any_units_give_the_exact_support(seed):
    x, y, truth = simulate(120, seed)
    model = make(groups=TENS, max_features=16, max_groups=4)
    model.learn_many(x * np.geomspace(1e-3, 1e3, 100) + 5, 1e4 * y)
    assert support(model) == truth


def test_60_rows_mostly_do_in_a_batch_fit():
    exact = 0
    for seed in range(20):
        x, y, truth = simulate(60, seed)
        model = make(groups=TENS, max_features=16, max_groups=4)
        model.fit(x, y)
        exact += support(model) == truth
    assert exact >= 18


def test_the_papers_variant_is_least_squares_on_the_true_support():
    x, y, truth = simulate(600, 0)
    model = make(groups=TENS, max_features=16, max_groups=4, params={"variant": "paper", "l2": 0})
    model.fit(x, y)
    oracle = np.linalg.lstsq(np.column_stack([x[:, truth], np.ones(len(x))]), y)[0]
    weights = {int(feature.name): feature.weights["value"] for feature in model.active_features()}
    assert weights == pytest.approx(dict(zip(truth, oracle[:-1], strict=True)), abs=1e-5)


def test_dc_steps_never_raise_the_objective_and_meet_the_relaxed_budget():
    x, y, _ = simulate(80, 1)
    groups, tau = np.arange(100) // 10, 0.05
    problem = problem_of(x, y, groups)
    sizes, fit, objectives = np.zeros(100), problem.empty, []
    for _ in range(6):
        fit = problem.solve(problem.columns, fit, None, tangent(sizes, groups, Budget(16, 4), tau))
        sizes = fit.sizes
        objectives.append(fit.objective)
        assert np.minimum(sizes / tau, 1).sum() <= 16 + 1e-9
        assert np.minimum(np.sqrt(np.bincount(groups, sizes**2)) / tau, 1).sum() <= 4 + 1e-9
    assert (np.diff(objectives) <= 1e-12).all()
    assert objectives[-1] < objectives[0] / 2


@pytest.mark.parametrize("seed", range(5))
def test_on_correlated_features_it_finds_the_best_subset(seed):
    generator = np.random.default_rng(seed)
    x = generator.normal(size=(100, 9)) + 1.5 * generator.normal(size=(100, 1))
    y = x @ generator.normal(size=9) + generator.normal(size=100)

    def error(columns):
        return np.linalg.lstsq(np.column_stack([x[:, columns], np.ones(100)]), y)[1][0]

    model = make(max_features=3, params={"l2": 0})
    model.fit(x, y)
    best = min(error(list(columns)) for columns in itertools.combinations(range(9), 3))
    assert 50 * math.log(error(support(model)) / best) <= exchange.MARGIN


def test_the_hessian_is_that_of_least_squares():
    x, y, _ = simulate(50, 0)
    x = x[:, :5] * (x[:, 5:10] > 0)
    problem = problem_of(x, y, np.arange(5))
    fit = problem.solve(problem.columns, problem.empty, None)
    design = np.column_stack([(x - x.mean(axis=0)) / x.std(axis=0), np.ones(50)])
    np.testing.assert_allclose(problem.hessian(fit), design.T @ design / (2 * fit.objective), atol=1e-6)


def test_a_support_too_large_for_a_hessian_is_still_pruned(monkeypatch):
    monkeypatch.setattr(exchange, "_LARGEST_HESSIAN", 0)
    x, y, truth = simulate(300, 0)
    model = make()
    model.fit(x, y)
    assert support(model) == truth


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(("features", "groups"), [(5, 2), (3, None), (None, 1), (1, 3)])
def test_budgets_hold_after_every_row(variant, features, groups):
    x, y, _ = simulate(90, 0)
    model = make(
        "classification", groups=TENS, max_features=features, max_groups=groups, params={"variant": variant}
    )
    for i, (row, score) in enumerate(zip(x, y + 8 * x[:, 0], strict=True)):
        model.learn_one(row, int(score > 0) + (i > 45 and score > 5))
        active = model.active_features()
        assert len(active) <= (features or math.inf)
        assert len({feature.group for feature in active}) <= (groups or math.inf)
    assert active


def test_a_feature_budget_is_spent_unless_evidence_is_asked_for():
    x, y, truth = simulate(300, 0)
    spent, frugal = make(max_features=25), make(max_features=25, params={"evidence": 1})
    spent.fit(x, y)
    frugal.fit(x, y)
    assert spent.n_active == 25
    assert support(frugal) == truth


@pytest.mark.parametrize("budget", [{}, {"max_features": 3}, {"max_groups": 1, "groups": TENS}])
def test_features_leave_and_enter_when_the_truth_changes(budget):
    generator = np.random.default_rng(0)
    model = make("classification", params={"window": 300}, **budget)
    for truth in ([0, 1, 2], [21, 24, 27]):
        x = generator.normal(size=(400, 30))
        model.learn_many(x, x[:, truth].sum(axis=1) + generator.normal(0, 0.3, 400) > 0)
        assert support(model) == truth


def test_noise_selects_nothing():
    generator = np.random.default_rng(0)
    model = make("classification")
    model.learn_many(generator.normal(size=(400, 200)), generator.integers(0, 3, 400))
    assert model.n_active == 0


def test_text_with_three_classes():
    generator = np.random.default_rng(0)
    labels = generator.choice(["ham", "spam", "news"], 400).tolist()
    rows = [
        {"body": " ".join([*(f"w{n}" for n in generator.integers(0, 2000, 10)), label])} for label in labels
    ]
    model = make("classification", text=["body"])
    model.learn_many(rows, labels)
    assert {feature.name for feature in model.active_features()} <= {"body:ham", "body:spam", "body:news"}
    assert [answer.prediction for answer in model.predict_many(rows)] == labels


def test_the_window_is_bounded_in_bytes():
    x, y, _ = simulate(200, 0)
    model = make(limits=Limits(buffer_bytes=50_000))
    model.learn_many(x, y)
    assert model.report()["window"] == 50_000 // (100 * 12 + 24)


def test_refits_grow_rare():
    x = np.random.default_rng(0).normal(size=(20_000, 2))
    model = make()
    model.learn_many(x[:100], x[:100, 0])
    assert model.report()["refits"] == 10
    model.learn_many(x, x[:, 0])
    assert model.report()["refits"] < 50


def test_a_refit_that_runs_out_of_work_still_improves_within_the_budget(monkeypatch):
    monkeypatch.setattr("learners.sparse_group.learner._WORK_PER_REFIT", 1.0)
    x, y, truth = simulate(400, 0)
    model = make(groups=TENS, max_features=16, max_groups=4)
    model.learn_many(x, y)
    assert model.n_active <= 16
    assert len(set(support(model)) & set(truth)) >= 14


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("task", ["regression", "classification"])
@pytest.mark.parametrize(
    "params",
    [
        {"l2": 0, "evidence": 0, "tau": 1e-6, "l1_radius": None, "tolerance": 1e-12, "max_steps": 200},
        {
            "l2": 1e9,
            "evidence": 1e6,
            "tau": 1e3,
            "l1_radius": 0,
            "group_radius": 0,
            "window": 2,
            "max_steps": 1,
        },
        {"l1_radius": 1e50, "group_radius": 1e-300},
    ],
)
def test_the_state_stays_finite_at_the_bounds(variant, task, params):
    generator = np.random.default_rng(0)
    x = generator.normal(size=(50, 6)) * [1e49, 1e-14, 1e-300, 1, 1, 1]
    x[:, 3], x[:, 4], x[25, 1] = 7, x[:, 5], 1e50
    y = x[:, 5] * 1e49 if task == "regression" else np.digitize(x[:, 5], [-0.5, 0.5])
    model = make(task, scale=False, max_features=4, params={"variant": variant, **params})
    model.learn_many(x, y, np.append(generator.choice([5e-324, 1, 1e12], 25), np.full(25, 1e12)))
    # Loading checks that every stored number is finite.
    assert Model.load(model.save()).save() == model.save()


@pytest.mark.parametrize(
    ("name", "lie"),
    [
        ("active", np.array([100], np.int32)),
        ("active", np.array([0, 1, 2], np.int32)),
        ("active", np.array([0, 50], np.int32)),
        ("weights", np.zeros((2, 2))),
        ("intercept", np.array([np.inf])),
    ],
)
def test_a_lying_snapshot_is_refused(name, lie):
    model = make(groups=TENS, max_features=2, max_groups=1)
    model.learn_many(*simulate(20, 0)[:2])
    state = model._engine.dump()
    state["learner"][name] = lie
    with pytest.raises(SnapshotError, match=f"learner.{name}"):
        Model.load(snapshot.pack(state))


def test_blas_threads_do_not_change_the_model():
    # Rows enough that BLAS would share a dot product among its threads.
    x, saved = np.random.default_rng(0).normal(size=(20_000, 12)), set()
    for threads in (1, 2):
        with threadpool_limits(threads, "blas"):
            model = make(max_features=6)
            model.fit(x, (x * np.arange(12)).sum(axis=1))
        saved.add(model.save())
    assert len(saved) == 1
