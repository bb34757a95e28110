import numpy as np
import pytest

from learners import Model


def linear(generator, n, width, true):
    matrix = generator.normal(size=(n, width))
    return matrix, matrix[:, true].sum(axis=1) + generator.normal(size=n) > 0


def support(model):
    return {int(feature.name) for feature in model.active_features()}


@pytest.mark.parametrize(
    "spec", [{}, {"max_features": 5}, {"learner": "sdca"}, {"learner": "sparse-group", "max_features": 5}]
)
def test_follows_a_swap_of_the_true_features(spec):
    generator, model = np.random.default_rng(0), Model(spec)
    model.learn_many(*linear(generator, 10_000, 60, range(5)))
    assert support(model) == set(range(5))
    model.learn_many(*linear(generator, 10_000 if "learner" in spec else 3000, 60, range(5, 10)))
    assert support(model) == set(range(5, 10))
    changes = [event for event in model.history() if event.samples_seen > 10_000]
    assert {"0", "4"} <= {name for event in changes for name in event.left}
    assert all(feature.active_since > 10_000 for feature in model.active_features())


def test_lets_go_of_features_that_stop_occurring():
    generator, model = np.random.default_rng(1), Model({"text": ["t"]})
    for era, n_rows in (("old", 2000), ("new", 8000)):
        labels = generator.integers(2, size=n_rows)
        flipped = labels ^ (generator.random(n_rows) < 0.1)
        model.learn_many([{"t": f"{era}{label}x{generator.integers(10)}"} for label in flipped], labels)
    assert {feature.name[:5] for feature in model.active_features()} == {"t:new"}


def test_pure_noise_leaves_almost_nothing_active():
    generator, model = np.random.default_rng(2), Model()
    model.learn_many(generator.normal(size=(3000, 500)), generator.integers(2, size=3000))
    assert model.n_active < 5


@pytest.mark.parametrize("n_classes", [2, 4])
def test_budgets_hold_at_every_moment(n_classes):
    groups = {f"g{i}": [str(j) for j in range(4 * i, 4 * i + 4)] for i in range(5)}
    model = Model({"max_features": 5, "max_groups": 2, "groups": groups})
    generator, sizes = np.random.default_rng(3), set()
    for i, row in enumerate(generator.normal(size=(1200, 20))):
        score = row[:12].sum() if i < 600 else row[8:].sum()
        model.learn_one(row, int(np.digitize(score, [0] if n_classes == 2 else [-2, 0, 2])))
        active = model.active_features()
        assert len(active) <= 5 and len({feature.group for feature in active}) <= 2
        sizes.add(len(active))
    assert 5 in sizes


def test_sparsity_trades_features_for_accuracy():
    generator = np.random.default_rng(4)
    matrix = generator.normal(size=(6000, 60))
    labels = matrix @ (1.5 / np.arange(1, 61)) + generator.logistic(size=6000) > 0
    dense, sparse = Model({"params": {"sparsity": 0}}), Model({"params": {"sparsity": 0.5}})
    for model in (dense, sparse):
        model.learn_many(matrix, labels)
    assert 0 < 2 * sparse.n_active <= dense.n_active
    assert dense.metrics()["recent"]["log_loss"] < sparse.metrics()["recent"]["log_loss"]


@pytest.mark.parametrize("spec", [{}, {"max_features": 3}])
def test_the_report_names_the_candidate_that_serves(spec):
    model = Model(spec)
    model.learn_many(*linear(np.random.default_rng(5), 2000, 30, range(6)))
    leader = model.report()["candidates"][model.report()["leader"]]
    assert leader["n_active"] == model.n_active > 0
    assert not leader["scout"]


def test_served_probabilities_are_honest_with_rare_positives():
    generator, model, served = np.random.default_rng(6), Model({"classes": [False, True]}), []
    matrix = generator.normal(size=(40_000, 10))
    labels = matrix[:, :5].sum(axis=1) - 6.7 + generator.logistic(size=40_000) > 0
    model.learn_many(matrix[:2000], labels[:2000])
    for block in np.arange(2000, 40_000).reshape(-1, 200):
        served += [answer.probabilities["true"] for answer in model.predict_many(matrix[block])]
        model.learn_many(matrix[block], labels[block])
    chances, labels = np.array(served), labels[2000:]
    assert chances.mean() == pytest.approx(labels.mean(), rel=0.1)
    assert chances[chances > 0.1].mean() == pytest.approx(labels[chances > 0.1].mean(), rel=0.2)
