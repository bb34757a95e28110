"""Rounds of simulated workers, against one pass over the same rows."""

import numpy as np
import pytest

from learners import Limits, Model, Spec
from learners.backfill import Merge, add_classes, check_spec, learn_share, most_workers
from learners.backfill.race import Trial
from learners.backfill.sums import SumMerge, change_of
from learners.core.snapshot import pack, unpack
from learners.engine import Engine
from learners.errors import SpecError
from learners.features.moments import Moments


def problem(n_rows, kind, seed=0):
    """Four of twelve columns matter. They differ in level and in unit, and the last is mostly zero."""
    generator = np.random.default_rng(seed)
    plain = generator.normal(size=(n_rows, 12))
    plain[:, -1] *= generator.random(n_rows) < 0.05
    score = plain[:, :4] @ [2, -1.5, 1, 1] + generator.logistic(size=n_rows)
    targets = {
        "two": score > 0,
        "many": np.digitize(score, [-2, 0, 2]),
        "rare": score > 8,
        "regression": 5000 + 300 * score,
    }[kind]
    return plain * 10.0 ** (np.arange(12) % 4) + 50 * (np.arange(12) % 3 == 1), targets


def labelled(engine, xs, ys, weights=None):
    rows = engine.encoder.matrix(xs) if isinstance(xs, np.ndarray) else engine.encoder.rows(xs)
    return engine.encoder.labelled(rows, ys, weights)


def one_round(engine, *shares):
    merge = Merge(engine, len(shares))
    for share in shares:
        merge.add(learn_share(merge.start, share, len(shares)))
    return merge.finish()


def in_rounds(spec, xs, ys, k, limits=None, weights=None):
    engine = Engine(Spec.parse(spec), limits or Limits())
    batch = labelled(engine, xs, ys, weights)
    if batch.labels:
        add_classes(engine, batch)
    while (seen := engine.samples_seen) < len(batch):
        rows = np.arange(seen, min(seen + max(seen // 2, 500), len(batch)))
        engine = one_round(engine, *map(batch.take, np.array_split(rows, min(k, most_workers(engine)))))
    return Model.load(pack(engine.dump()))


def loss(model, xs, ys):
    predictions = model.predict_many(xs)
    if model.spec.task == "regression":
        return np.mean(np.square([each.prediction for each in predictions] - ys))
    texts = [str(y).lower() for y in ys]
    return -np.mean(np.log([each.probabilities[text] for each, text in zip(predictions, texts, strict=True)]))


@pytest.mark.parametrize(("learner", "k"), [("auto", 2), ("auto", 16), ("reweighted-rda", 16)])
@pytest.mark.parametrize("kind", ["two", "many", "rare", "regression"])
def test_many_workers_are_as_good_as_one_pass(kind, learner, k):
    spec = {"learner": learner, "task": "regression" if kind == "regression" else "classification"}
    data, held_out = problem(40_000, kind), problem(5000, kind, seed=1)
    alone, shared = Model(spec), in_rounds(spec, *data, k)
    alone.learn_many(*data)
    assert loss(shared, *held_out) < 1.02 * loss(alone, *held_out)
    names = {feature.name for feature in shared.active_features()}
    assert set("0123") <= names and len(names) <= 1.5 * alone.n_active
    figures, expected = shared.metrics()["cumulative"], alone.metrics()["cumulative"]
    assert figures["samples"] == expected["samples"] == 39_999
    for name in ("rmse", "r2") if kind == "regression" else ("accuracy", "log_loss"):
        assert figures[name] == pytest.approx(expected[name], rel=0.05)
    assert (figures.get("auc") or 0) == pytest.approx(expected.get("auc") or 0, abs=0.01)
    assert not shared.health()


def test_the_result_goes_on_learning_and_follows_a_drift():
    model = in_rounds({}, *problem(30_000, "two"), 16)
    xs, ys = problem(4000, "two", seed=1)
    model.learn_many(xs[:1000], ys[:1000])
    assert model.metrics()["recent"]["accuracy"] > 0.8
    model.learn_many(xs[1000:], ~ys[1000:])
    assert model.metrics()["recent"]["accuracy"] > 0.78


@pytest.mark.parametrize("kind", ["two", "many"])
def test_sums_give_back_the_weights_of_the_kernel(kind):
    engine = Engine(Spec.parse({}), Limits())
    xs, ys = problem(4001, kind)
    engine.apply(labelled(engine, xs[:, :-1], ys))
    end, slots = engine.learner.dump(), np.arange(11)
    # Only the signs of the old weights are read.
    start = {**end, "table": end["table"] * 1.5}
    merge = SumMerge(start)
    merge.add(unpack(pack(change_of(start, end, slots, slots, 1))), slots)
    merged = merge.merged(start, [Trial(1.0, [0.5] * 16)], 0)
    assert np.count_nonzero(end["table"][:, 1]) > 30
    assert merged["table"] == pytest.approx(end["table"], rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("budget", [{"max_features": 2}, {"max_groups": 2}])
def test_a_budget_holds(budget):
    model = in_rounds(budget, *problem(20_000, "two"), 8)
    assert {feature.name for feature in model.active_features()} == {"0", "1"}


@pytest.mark.parametrize("n_rows", [3000, 400_000])
def test_moments_are_those_of_all_the_rows(n_rows):
    """In the longer round, each worker's oldest values fade."""
    xs, ys = problem(n_rows, "regression")
    xs[::7, 2] = np.nan
    engine = Engine(Spec.parse({"learner": "reweighted-rda", "task": "regression"}), Limits())
    first, *shares = map(labelled(engine, xs, ys).take, np.split(np.arange(n_rows), 5))
    engine = one_round(one_round(engine, first), *shares)
    slots = engine.vocabulary.lookup(tuple(map(str, range(12))))
    moments, spreads = Moments.of_table(engine.scaler.dump()["moments"])[slots], np.nanstd(xs, axis=0)
    assert (np.abs(engine.scaler.means(slots) - np.nanmean(xs, axis=0)) < 0.02 * spreads).all()
    assert np.sqrt(moments["variance"][:-1]) == pytest.approx(spreads[:-1], rel=0.02)
    assert moments["count"] / moments["rows"] == pytest.approx([1] * 11 + [0.05], rel=0.2)
    assert (engine.target.centre, engine.target.unit) == pytest.approx((ys.mean(), ys.std()), rel=0.05)


def test_a_feature_and_a_class_that_one_worker_sees_are_learned():
    engine = Engine(Spec.parse({}), Limits())
    common = labelled(engine, [{"a": i % 2} for i in range(900)], [i % 2 for i in range(900)])
    rows = [{"a": i % 2} if i % 3 else {"b": "x", "day": f"2024-01-{1 + i % 28:02}"} for i in range(900)]
    odd = labelled(engine, rows, [i % 2 if i % 3 else 2 for i in range(900)])
    add_classes(engine, common), add_classes(engine, odd)
    engine = one_round(engine, common)
    for _ in range(3):
        engine = one_round(engine, common, odd)
    model = Model.load(pack(engine.dump()))
    assert [model.predict_one(x).prediction for x in ({"a": 0}, {"a": 1}, rows[0])] == [0, 1, 2]
    assert "day" in engine.vocabulary.moments


def test_ever_new_features_stay_within_the_limit():
    rows = [{"signal": i % 2, "id": f"row {i}"} for i in range(6000)]
    model = in_rounds({}, rows, [i % 2 for i in range(6000)], 4, Limits(features=200))
    assert model.n_features <= 200
    assert [feature.name for feature in model.active_features()] == ["signal"]


def test_rows_of_weight_zero_are_seen_and_teach_nothing():
    xs, ys = problem(6000, "two")
    weights = (np.arange(6000) < 4000) * 1.0
    first, second = (in_rounds({}, xs, np.where(weights, ys, y), 4, weights=weights) for y in (True, False))
    assert first.samples_seen == 6000
    assert first.export() == second.export()


def test_a_rare_class_or_a_short_memory_is_shared_among_fewer_workers():
    widths = []
    for kind, memory in (("two", None), ("rare", None), ("two", 1000)):
        engine = Engine(Spec.parse({"learner": "reweighted-rda", "params": {"memory": memory}}), Limits())
        engine.apply(labelled(engine, *problem(11_000, kind)))
        widths.append(most_workers(engine))
    assert widths == [10, 2, 3]


@pytest.mark.parametrize(
    ("spec", "name"),
    [({"learner": "sdca"}, "sdca"), ({"learner": "reweighted-rda", "params": {"variant": "paper"}}, "paper")],
)
def test_other_learners_are_refused_by_name(spec, name):
    with pytest.raises(SpecError, match=name):
        check_spec(Spec.parse(spec))
