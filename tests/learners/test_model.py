"""Metrics, history, limits and snapshots, which are the same for every learner."""

import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn import metrics

from learners import LimitError, Limits, Model, Prediction, SnapshotError
from learners.core import snapshot
from learners.observe import history
from learners.serve.predictor import classify


def served_and_learned(model, matrix, targets):
    served = []
    for row, target in zip(matrix, targets, strict=True):
        served.append(model.predict_one(row).prediction)
        model.learn_one(row, target)
    return served


def test_classification_metrics_agree_with_scikit_learn():
    generator, model = np.random.default_rng(0), Model()
    matrix = generator.normal(size=(1300, 3))
    labels = (matrix + generator.normal(size=(1300, 3))).argmax(axis=1).tolist()
    served = served_and_learned(model, matrix, labels)
    for name, start in (("cumulative", 1), ("recent", 300)):
        report = model.metrics()[name]
        assert report["accuracy"] == pytest.approx(metrics.accuracy_score(labels[start:], served[start:]))
        assert report["macro_f1"] == pytest.approx(
            metrics.f1_score(labels[start:], served[start:], average="macro")
        )


def test_regression_metrics_agree_with_scikit_learn():
    generator, model = np.random.default_rng(1), Model({"task": "regression"})
    matrix = generator.normal(size=(1300, 3))
    targets = 1e6 + matrix.sum(axis=1) + generator.normal(size=1300)
    served = served_and_learned(model, matrix, targets)
    for name, start in (("cumulative", 1), ("recent", 300)):
        pair, report = (targets[start:], served[start:]), model.metrics()[name]
        assert report["mae"] == pytest.approx(metrics.mean_absolute_error(*pair))
        assert report["rmse"] == pytest.approx(metrics.root_mean_squared_error(*pair))
        assert report["r2"] == pytest.approx(metrics.r2_score(*pair))


def test_a_late_label_scores_the_prediction_that_was_served():
    model = Model({"classes": ["a", "b"]})
    batch = model._engine.encoder.sample({"x": 1}, "a")
    batch.served[0] = Prediction("b", {"a": 0.25, "b": 0.75})
    model._engine.apply(batch)
    assert model.metrics()["recent"] == pytest.approx(
        {"samples": 1, "accuracy": 0, "log_loss": np.log(4), "macro_f1": 0}
    )


def test_hinge_loss_has_accuracy_but_no_probabilities():
    model = Model({"learner": "reweighted-rda", "params": {"loss": "hinge"}})
    model.learn_many([[1], [-1]] * 50, [1, 0] * 50)
    assert model.metrics()["recent"]["accuracy"] > 0.9
    assert model.metrics()["recent"]["log_loss"] is None
    assert model.predict_one([1]) == Prediction(1, None)


def test_probabilities_of_very_low_scores_sum_to_one():
    numbers, chances = classify(np.array([[-1000.0, -999.0, -1001.0]]), 3)
    assert numbers[0] == 1 and chances[0] == pytest.approx(np.exp([0, 1, -1]) / np.exp([0, 1, -1]).sum())


def test_weights_are_in_raw_units_and_unused_fields_are_listed():
    generator, model = np.random.default_rng(2), Model({"task": "regression", "groups": {"both": ["0", "1"]}})
    matrix = generator.normal(size=(5000, 3)) * [1000, 0.001, 1] + 7
    model.learn_many(matrix, matrix @ [0.002, -5000, 0] + generator.normal(size=5000))
    view = model._engine.sparsity()
    assert [feature.weights["value"] for feature in view.active] == pytest.approx([-5000, 0.002], rel=0.1)
    assert [feature.importance for feature in view.active] == pytest.approx([5, 2], rel=0.1)
    assert [(group.name, group.n_active) for group in view.groups] == [("both", 2)]
    assert view.unused_fields == ["2"]
    assert view.stability > 0.9 and view.active[0].active_share > 0.9


def test_events_replay_to_the_active_set_and_history_stays_bounded():
    generator, model = (
        np.random.default_rng(3),
        Model({"learner": "reweighted-rda", "params": {"memory": 50}}),
    )
    active, seen = set(), 0
    for _ in range(30):
        model.learn_many(generator.normal(size=(50_000, 4)), generator.integers(2, size=50_000))
        for event in model.history():
            if event.samples_seen > seen:
                assert active.issuperset(event.left) and active.isdisjoint(event.entered)
                active, seen = active.difference(event.left).union(event.entered), event.samples_seen
    engine = model._engine
    model.learn_many(np.ones((engine.rows_until_review - 1, 0)), [0] * (engine.rows_until_review - 1))
    assert len(engine.history.series) <= history.MAX_POINTS and engine.history.series[0].samples_seen < 20_000
    assert len(active) == engine.history.series[-1].n_active


@pytest.mark.parametrize(
    ("limits", "message"),
    [({"classes": 3}, "classes limit of 3"), ({"weights": 20}, "weights limits allow 5")],
)
def test_a_class_past_a_limit_is_refused_and_changes_nothing(limits, message):
    model = Model(limits=Limits(**limits))
    model.learn_many(np.ones((3, 6)), [0, 1, 2])
    before = model.save()
    with pytest.raises(LimitError, match=message):
        model.learn_many(np.ones((2, 6)), [0, 3])
    assert model.save() == before


@pytest.fixture(scope="module")
def saved():
    model = Model()
    model.learn_many([{"a": i % 2, "b": f"c{i % 3}"} for i in range(40)], [i % 2 for i in range(40)])
    return model.save()


def test_foreign_damaged_and_newer_snapshots_are_refused_by_name(saved):
    for data, message in [
        (b"\x80\x04 a pickle, perhaps", "not a sparsestream snapshot"),
        (saved[:-1], "checksum"),
        (saved[:8] + struct.pack("<I", 99) + saved[12:], "format version 99"),
    ]:
        with pytest.raises(SnapshotError, match=message):
            Model.load(data)


json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=5,
)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.data(), json_values)
def test_any_json_part_of_a_snapshot_may_lie(saved, data, lie):
    reader = snapshot.unpack(saved)
    name = data.draw(st.sampled_from(sorted(reader._values)))
    try:
        model = Model.load(snapshot.pack({**reader._arrays, **reader._values, name: lie}))
    except SnapshotError:
        return
    seen = model.samples_seen
    model.learn_many([{"a": 1, "z": 2}] * 20, [model.classes[0]] * 20)
    assert model.samples_seen == seen + 20 and len(model.active_features()) == model.n_active


def test_a_new_class_makes_room_however_rows_are_cut():
    rows, labels = [{f"f{i}": 1} for i in range(31)], [0, 1] * 15 + [2]
    together, singly = Model(limits=Limits(weights=60)), Model(limits=Limits(weights=60))
    together.learn_many(rows, labels)
    for row, label in zip(rows, labels, strict=True):
        singly.learn_one(row, label)
    assert together.save() == singly.save() and together.n_features <= 20


def test_numpy_field_names_can_be_saved():
    model = Model()
    model.learn_one(dict.fromkeys(np.array(["a", "b"]), 1.0), "x")
    assert Model.load(model.save()).n_features == 2


def test_many_short_rows_are_predicted_in_slices():
    generator, model = np.random.default_rng(4), Model()
    matrix = generator.normal(size=(300, 500))
    model.learn_many(matrix, matrix[:, 0] > 0)
    rows = generator.normal(size=(5000, 1))
    assert model.predict_many(rows)[::499] == [model.predict_one(row) for row in rows[::499]]


def test_a_long_vocabulary_is_saved_whole():
    row = {f'f"{number}],': 1 for number in range(10_000)}
    model = Model({"learner": "reweighted-rda"})
    model.learn_one(row, "a")
    loaded = Model.load(model.save())
    loaded.learn_one(row, "b")
    assert loaded.n_features == Model.load(model.save()).n_features == len(row)
