import numpy as np
import pytest

from learners import Limits, Model, Spec
from learners.auto.candidates import CANDIDATES
from learners.core import snapshot
from learners.core.learner import Samples
from learners.rda.streaming import StreamingRda


def aged(settings, root, n_features):
    """As if each feature had been noise for so long."""
    learner = StreamingRda(Spec.parse({}).setup(Limits()), settings)
    learner.add_features(n_features)
    learner.n_features = n_features
    table = learner.dump()["table"]
    table[:, 0], table[:, 2] = root, root / 4
    return learner, table


def test_sums_still_grow_after_a_billion_rows():
    generator, (n_rows, n_features), root = np.random.default_rng(0), (200_000, 2), 20_000.0
    targets = generator.integers(2, size=n_rows).astype(float)
    # Each row adds about an eighth of the last bit of the dual sum, and a 300th of that of the root.
    values = np.column_stack([generator.normal(size=n_rows), (2 * targets - 1) * 1e-4]).reshape(-1)
    slots = np.tile(np.arange(n_features, dtype=np.int32), n_rows)
    rows = Samples(np.arange(n_rows + 1) * n_features, slots, values, targets, np.ones(n_rows))
    (race, single), (alone, double) = (aged(each, root, n_features) for each in (CANDIDATES, CANDIDATES[4:5]))
    race.learn(rows, rows)
    alone.learn(rows, rows)
    assert single.dtype == np.float32
    assert single[0, 0, 4] - root == pytest.approx(double[0, 0, 0] - root, rel=0.1)
    assert single[1, 2, 4] - root / 4 == pytest.approx(double[1, 2, 0] - root / 4, rel=0.02)
    assert double[0, 0, 0] > root + 1
    assert double[1, 2, 0] > root / 4 + 9


@pytest.mark.parametrize("spec", [{}, {"max_features": 3}, {"task": "regression"}, {"max_groups": 2}])
def test_the_served_weights_are_always_the_leaders(spec):
    generator, model = np.random.default_rng(1), Model(spec, limits=Limits(features=40))
    leaders = set()
    for row in range(1500):
        x = {f"f{name}": generator.normal() for name in generator.integers(30 + row // 50, size=5)}
        y = 1 + 100 * (row > 700) * ("task" in spec) if row < 3 else (sum(x.values()) > 0) + (row > 900)
        model.learn_one(x, int(y))
        learner = model._engine.learner
        table = learner.dump()["table"]
        assert np.array_equal(learner.weights, table[:, 1 : 1 + learner.n_outputs, learner.leader])
        leaders.add(learner.leader)
    assert len(leaders) > 1


def in_double_precision(model, monkeypatch, factor):
    learner = model._engine.learner
    state = learner.dump()
    table = state["table"].astype(np.float64) * (1 + 1e-9)
    table[:, ::2] *= factor
    with monkeypatch.context() as patch:
        patch.setattr(learner, "dump", lambda: {**state, "table": table})
        return snapshot.pack(model._engine.dump())


@pytest.mark.parametrize("factor", [1, 1e100])
def test_a_race_stored_in_double_precision_is_kept_until_it_learns(monkeypatch, factor):
    rows = np.random.default_rng(2).normal(size=(600, 4))
    model = Model()
    model.learn_many(rows[:500], rows[:500, 0] > 0)
    stored = in_double_precision(model, monkeypatch, factor)
    opened = Model.load(stored)
    assert opened.save() == stored
    opened.learn_many(rows[500:], rows[500:, 0] > 0)
    assert opened._engine.learner.dump()["table"].dtype == np.float32
    assert Model.load(opened.save()).predict_many([[2.0, 0, 0, 0]])[0].probabilities["true"] > 0.9


@pytest.mark.parametrize("task", ["classification", "regression"])
def test_unscaled_data_of_any_size_leaves_a_race_finite(task):
    generator, model = np.random.default_rng(3), Model({"scale": False, "task": task})
    rows = generator.normal(size=(3000, 4)) * [1e49, 1e20, 1, 1e-40]
    model.learn_many(rows, rows[:, 0] if task == "regression" else generator.integers(3, size=3000))
    assert np.isfinite(model._engine.learner.dump()["table"]).all()
    assert Model.load(model.save()).samples_seen == 3000


def test_a_stored_count_of_features_cannot_lead_the_kernel_out_of_its_table():
    model, rows = Model(), np.random.default_rng(4).normal(size=(400, 2))
    model.learn_many(rows[:20], rows[:20, 0] > 0)
    model._engine.learner.dump()["clock"][1] = 2**40
    opened = Model.load(model.save())
    opened.learn_many(rows, rows[:, 1] > 0)
    assert [feature.name for feature in opened.active_features()][:1] == ["1"]
