"""One suite of checks, crossed with every learner."""

import json
import math

import numpy as np
import pytest
import scipy.sparse

from learners import InputError, LimitError, Limits, Model
from learners.core import snapshot
from learners.registry import PARAMS

SPECS = {
    **{name: {"learner": name} for name in PARAMS},
    "auto-budget": {"max_features": 12, "max_groups": 12},
    "paper-rda": {"learner": "reweighted-rda", "params": {"variant": "paper"}},
    "sparse-group": {"learner": "sparse-group", "max_features": 12},
}


@pytest.fixture(params=SPECS)
def spec(request):
    return SPECS[request.param]


@pytest.fixture(params=["classification", "regression"])
def task_spec(request, spec):
    return {**spec, "task": request.param, "text": ["note"]}


def mixed_stream(spec, n=300, seed=0):
    """Numbers, zeros, unknowns, categories and words; a field and a class that arrive late; weights."""
    generator = np.random.default_rng(seed)
    rows, targets = [], []
    for i in range(n):
        a, b, c = generator.normal(size=3).tolist()
        row = {
            "a": 50 + 10 * a,
            "b": None if i % 7 == 0 else b,
            "rare": c if i % 5 == 0 else 0,
            "colour": ["red", "green", "blue"][int(generator.integers(3))],
            "note": " ".join(f"w{word}" for word in generator.integers(40, size=3)),
            "late": c if i > n // 2 else None,
        }
        score = a + b + (row["colour"] == "red")
        rows.append(row)
        if spec.get("task") == "regression":
            targets.append(1000 + 30 * score)
        else:
            targets.append("top" if score > 1.5 and i > n // 3 else "high" if score > 0 else "low")
    return rows, targets, generator.choice([0, 0.5, 1, 1, 2], size=n).tolist()


def plain_stream(n, seed=0):
    values = np.random.default_rng(seed).normal(size=(n, 2))
    return [{"v": v, "u": u} for v, u in values.tolist()], (values @ [1, 0.3] > 0).tolist()


def trained(spec, *stream, **options):
    model = Model(spec, **options)
    model.learn_many(*stream)
    return model


def accuracy(model, rows, labels):
    return np.mean(
        [answer.prediction == label for answer, label in zip(model.predict_many(rows), labels, strict=True)]
    )


def assert_finite(model):
    # Loading checks the range of every stored number.
    assert Model.load(model.save()).save() == model.save()
    json.dumps([model.export(), model.metrics(), model.report()], allow_nan=False)


def test_request_boundaries_do_not_matter(task_spec):
    stream = mixed_stream(task_spec)
    one_each, uneven = Model(task_spec), Model(task_spec)
    for sample in zip(*stream, strict=True):
        one_each.learn_one(*sample)
    for first, last in [(0, 3), (3, 3), (3, 177), (177, 300)]:
        uneven.learn_many(*(part[first:last] for part in stream))
    assert one_each.save() == uneven.save() == trained(task_spec, *stream).save()


def test_order_of_fields_and_written_zeros_do_not_matter(task_spec):
    rows, *rest = mixed_stream(task_spec)
    reordered = [{name: value for name, value in reversed(row.items()) if value != 0} for row in rows]
    assert trained(task_spec, reordered, *rest).save() == trained(task_spec, rows, *rest).save()


def test_dense_sparse_and_named_rows_agree(spec):
    generator = np.random.default_rng(1)
    matrix = generator.normal(size=(200, 12)) * (generator.random((200, 12)) < np.linspace(0.1, 1, 12))
    labels = matrix.sum(axis=1) > 0
    forms = [scipy.sparse.csc_array(matrix), matrix.tolist(), np.asfortranarray(matrix)]
    assert {trained(spec, form, labels).save() for form in forms} == {trained(spec, matrix, labels).save()}


@pytest.mark.parametrize("cut", [0, 1, 143])
def test_save_and_continue_equals_one_run(task_spec, cut):
    stream = mixed_stream(task_spec)
    resumed = Model.load(trained(task_spec, *(part[:cut] for part in stream)).save())
    resumed.learn_many(*(part[cut:] for part in stream))
    whole = trained(task_spec, *stream)
    assert resumed.save() == whole.save()
    assert resumed.active_features() == whole.active_features()


def test_reads_change_nothing(task_spec):
    stream = mixed_stream(task_spec)
    watched = Model(task_spec)
    for i, sample in enumerate(zip(*stream, strict=True)):
        watched.learn_one(*sample)
        if i % 25 == 0:
            watched.predict_many([{**sample[0], "unseen": i, "colour": "mauve"}] * 100, explain=True)
            watched.active_features(), watched.save(), watched.metrics(), watched.export(), watched.report()
    assert watched.save() == trained(task_spec, *stream).save()


def test_metrics_score_what_was_served(task_spec):
    model, pairs = Model(task_spec), []
    for row, target, _ in zip(*mixed_stream(task_spec), strict=True):
        pairs.append((model.predict_one(row), target))
        model.learn_one(row, target)
    assert pairs.pop(0)[0].prediction is None
    metrics = model.metrics()["cumulative"]
    if task_spec["task"] == "regression":
        assert metrics["mae"] == pytest.approx(np.mean([abs(answer.prediction - y) for answer, y in pairs]))
        return
    assert metrics["accuracy"] == pytest.approx(np.mean([answer.prediction == y for answer, y in pairs]))
    if model.spec.params.loss == "hinge":
        assert metrics["log_loss"] is None
    else:
        chances = [answer.probabilities[y] for answer, y in pairs if y in answer.probabilities]
        assert metrics["log_loss"] == pytest.approx(-np.mean(np.log(np.maximum(chances, 1e-15))), rel=1e-4)


def test_only_active_features_change_predictions(task_spec):
    rows, *rest = mixed_stream(task_spec)
    model = trained(task_spec, rows, *rest)
    active = {feature.name for feature in model.active_features()}
    assert "a" in active and len(active) == model.n_active
    base = {"a": 55, "b": 0.1, "rare": 0.1, "late": 0.1}
    changes = {name: {name: 0.7} for name in ("b", "rare", "late", "never seen")}
    changes |= {f"note:w{i}": {"note": f"w{i}"} for i in range(40)}
    n_features = model.n_features
    for name, change in changes.items():
        before, after = model.predict_many([base, base | change], explain=True)
        assert (name in active) == (before.explanation.contributions != after.explanation.contributions)
        assert name in active or before == after
    assert model.n_features == n_features


def test_explanations_add_up(task_spec):
    rows, *rest = mixed_stream(task_spec)
    for answer in trained(task_spec, rows, *rest).predict_many(rows[:20], explain=True):
        parts = answer.explanation
        assert parts.intercept + sum(part.contribution for part in parts.contributions) == pytest.approx(
            parts.score
        )


def test_a_frozen_predictor_keeps_its_answers(task_spec):
    rows, *rest = mixed_stream(task_spec)
    model = trained(task_spec, rows, *rest)
    expected, frozen = model.predict_many(rows, explain=True), model._engine.predictor.frozen()
    model.learn_many(*mixed_stream(task_spec, seed=1))
    assert frozen.predict(model._engine.encoder.rows(rows), explain=True) == expected


def test_a_batch_fit_learns_and_can_go_on(task_spec):
    rows, targets, weights = mixed_stream(task_spec, n=400)
    model = Model(task_spec)
    model.fit(rows, targets, weights)
    if task_spec["task"] == "regression":
        errors = [answer.prediction for answer in model.predict_many(rows)] - np.array(targets)
        assert errors.std() < 0.6 * np.std(targets)
    else:
        assert accuracy(model, rows, targets) > 0.7
    model.learn_many(rows, targets)
    assert model.samples_seen == 800
    assert_finite(model)


@pytest.mark.parametrize("scale", [True, False])
def test_state_stays_finite_on_extreme_input(task_spec, scale):
    generator = np.random.default_rng(2)
    extremes = [0, 5e-324, 1e-300, 1e-20, 1, -1, 1e20, 1e50, -1e50, math.nan]
    matrix = generator.choice(extremes, size=(300, 4))
    regression = task_spec["task"] == "regression"
    targets = generator.choice(extremes[:-1], size=300) if regression else generator.integers(3, size=300)
    model = trained(
        {**task_spec, "scale": scale}, matrix, targets, generator.choice([1e-300, 1, 1e12], size=300)
    )
    assert_finite(model)
    for answer in model.predict_many(matrix):
        if answer.probabilities:
            assert sum(answer.probabilities.values()) == pytest.approx(1)
        assert math.isfinite(answer.prediction)


@pytest.mark.parametrize(("place", "value"), [(500, 1e40), (0, 1e40), (3, -1e12), (0, 5e-324)])
def test_one_wild_value_does_no_lasting_harm(spec, place, value):
    rows, labels = plain_stream(1000)
    rows[place] = {"v": value}
    model = trained(spec, rows, labels)
    assert accuracy(model, *plain_stream(500, seed=1)) > 0.88
    assert_finite(model)


def test_a_value_beyond_the_range_is_refused_by_name(spec):
    model = trained(spec, *plain_stream(50))
    before = model.save()
    with pytest.raises(InputError, match=r"row 2, field 'v'.*too large"):
        model.learn_many([{"v": 1, "new": 1}, {"v": 1e200}], [True, "new class"])
    assert model.save() == before


def test_a_timestamp_does_not_hurt(spec):
    rows, labels = plain_stream(2000)
    stamped = [{**row, "time": 1.7e9 + 60 * i} for i, row in enumerate(rows)]
    with_it, without = (
        trained(spec, form, labels).metrics()["recent"]["accuracy"] for form in (stamped, rows)
    )
    assert with_it > without - 0.03


def test_a_field_that_wakes_up_causes_no_jump(spec):
    rows, labels = plain_stream(700)
    model = trained(spec, [{**row, "hour": 0} for row in rows[:600]], labels[:600])
    probe = plain_stream(300, seed=1)
    before = accuracy(model, *probe)
    for row, label in zip(rows[600:640], labels[600:640], strict=True):
        model.learn_one({**row, "hour": 1}, label)
        assert accuracy(model, [{**row, "hour": 1} for row in probe[0]], probe[1]) > before - 0.06


def test_a_third_class_is_learned_unless_classes_are_closed(spec):
    values = np.random.default_rng(3).normal(size=(3000, 2))
    labels = np.where((values[:, 1] > 0.5) & (np.arange(3000) >= 1000), 2, values[:, 0] > 0)
    model = trained(spec, values, labels)
    assert model.predict_one([0.0, 2.0]).prediction == 2
    assert [model.predict_one([side, -1.0]).prediction for side in (-2.0, 2.0)] == [0, 1]
    with pytest.raises(InputError, match="label 2 is not among the model's `classes`"):
        trained({**spec, "classes": [0, 1]}, values, labels)


@pytest.mark.parametrize("name", [name for name in SPECS if name != "pegasos"])
def test_noise_features_are_exactly_zero(name):
    generator = np.random.default_rng(4)
    matrix = generator.normal(size=(5000, 100))
    spec = {key: 10 if key.startswith("max_") else value for key, value in SPECS[name].items()}
    model = trained(spec, matrix, matrix[:, :10].sum(axis=1) + generator.normal(size=5000) > 0)
    assert {int(feature.name) for feature in model.active_features()} == set(range(10))


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_targets_of_any_scale(spec, unit):
    matrix = np.random.default_rng(5).normal(size=(2000, 3))
    model = trained({**spec, "task": "regression"}, matrix, unit * (100 + matrix @ [2, -1, 0]))
    assert model.metrics()["recent"]["r2"] > 0.9


def test_endless_new_names_stay_bounded_and_learning_goes_on(spec):
    rows, labels = plain_stream(1500)
    rows = [{**row, f"once {i}": 1.5, "id": f"id{i}"} for i, row in enumerate(rows)]
    model, one_each = (
        trained(spec, rows, labels, limits=Limits(features=64)),
        Model(spec, limits=Limits(features=64)),
    )
    for row, label in zip(rows, labels, strict=True):
        one_each.learn_one(row, label)
        assert one_each.n_features <= 64
    assert model.save() == one_each.save()
    assert accuracy(model, *plain_stream(500, seed=1)) > 0.88
    with pytest.raises(LimitError, match="row has 65 features"):
        model.learn_one(list(range(1, 66)), True)


def test_a_weight_of_zero_teaches_nothing(spec):
    rows, labels = plain_stream(100)
    model, reference = trained(spec, rows, labels), trained(spec, rows, labels)
    model.learn_one({"v": 1e6, "new": 1}, "new class", weight=0)
    assert (model.samples_seen, model.n_features, model.classes) == (101, 2, reference.classes)
    assert model.predict_many(rows) == reference.predict_many(rows)


def test_weights_shift_the_boundary(spec):
    generator = np.random.default_rng(6)
    values = generator.normal(size=(2000, 1))
    labels = values[:, 0] + generator.normal(size=2000) > 0
    model = trained(spec, values, labels, np.where(labels, 5.0, 1.0))
    assert np.mean([answer.prediction for answer in model.predict_many(values)]) > 0.65


def test_rows_without_features_and_constant_fields(task_spec):
    model = trained(task_spec, [{}, {"zero": 0, "same": 3}] * 40, [1, 1, 1, 0] * 20)
    assert round(model.predict_one({}).prediction) == 1
    assert_finite(model)


def test_a_snapshot_that_lies_is_refused_or_harmless(task_spec):
    """Each array is cut short or given wild entries under a valid checksum."""
    stream = mixed_stream(task_spec, n=60)
    reader = snapshot.unpack(trained(task_spec, *stream).save())
    state = {**reader._arrays, **reader._values}
    for name, array in reader._arrays.items():
        if not array.size:
            continue
        with pytest.raises(snapshot.SnapshotError, match="inconsistent"):
            Model.load(snapshot.pack({**state, name: array[..., None]}))
        lies = [array[:-1]]
        for wild in (-7, 2**30):
            for place in (0, -1, slice(None)):
                lies.append(array.copy())
                lies[-1].reshape(-1)[place] = np.array(wild).astype(array.dtype)
        for lie in {lie.tobytes(): lie for lie in lies}.values():
            try:
                model = Model.load(snapshot.pack({**state, name: lie}))
            except snapshot.SnapshotError:
                continue
            model.learn_many(*stream)
            assert len(model.predict_many(stream[0])) == 60
