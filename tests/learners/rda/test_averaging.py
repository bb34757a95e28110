"""Algorithm 1 and its baselines against slow twins that follow the papers line by line."""

import numpy as np
import pytest
from scipy.special import expit, softmax

from learners import Model
from learners.core import snapshot
from learners.errors import SnapshotError
from learners.spec import Limits

PAPER = {"variant": "paper", "l2": 0.05, "epsilon": 2.0, "cut": 0.1}
METHODS = {
    "reweighted-rda": PAPER,
    "l1-rda": {"l1": 0.01, "step": 0.7, "threshold": 0.3},
    "pegasos": {"l2": 0.02},
}
EXTREMES = [
    ("reweighted-rda", {"variant": "paper", "l2": 1e-9, "epsilon": 1e6, "cut": 0}),
    ("reweighted-rda", {"variant": "paper", "l2": 1e6, "epsilon": 1e-12, "batch_size": 3}),
    ("l1-rda", {"l1": 0, "step": 1e6, "threshold": 0}),
    ("l1-rda", {"l1": 1e6, "step": 1e-6, "threshold": 1e6, "batch_size": 3}),
    ("pegasos", {"l2": 1e-9}),
    ("pegasos", {"l2": 1e-9, "batch_size": 3}),
    ("pegasos", {"l2": 1e6}),
]


def residual(loss, scores, target):
    if loss == "squared":
        return scores - target
    if len(scores) == 1:
        sign = 2 * target - 1
        return -sign * (expit(-sign * scores) if loss == "logistic" else sign * scores < 1)
    truth = np.eye(len(scores))[target]
    if loss == "logistic":
        return softmax(scores) - truth
    rival = np.argmax(np.where(truth, -np.inf, scores))
    return (np.eye(len(scores))[rival] - truth) * (1 + scores[rival] > scores[target])


def norms(table):
    return np.linalg.norm(table, axis=1, keepdims=True)


def twin(learner, params, x, y, weights, n_outputs):
    """The served weights after each step. The last row is the constant feature's."""
    x = np.column_stack([x, np.ones(len(x))])
    w, g = np.zeros((2, x.shape[1], n_outputs))
    theta, seen, largest, k = np.ones((x.shape[1], 1)), 0.0, 0.0, params.batch_size
    for t in range(1, len(x) // k + 1):
        gradient, before = np.zeros_like(w), seen
        for i in range((t - 1) * k, t * k):
            r, seen = residual(params.loss, x[i] @ w, y[i]), seen + weights[i]
            largest = max(largest, abs(y[i]) if params.loss == "squared" else 1)
            if params.loss == "squared":
                if learner == "reweighted-rda":
                    rates = 1 / (params.l2 + 1 / (w[:, 0] ** 2 + params.epsilon))
                elif learner == "l1-rda":
                    rates = params.step * np.sqrt(t) * np.append(w[:-1, 0] != 0, True)
                    rates = rates if t > 1 else np.full(len(w), params.step)
                else:
                    rates = np.full(len(w), 1 / params.l2)
                r = r.clip(-2 * largest, 2 * largest) / max(weights[i] / seen * (rates @ x[i] ** 2), 1)
            gradient += weights[i] * np.outer(x[i], r)
        g = (before * g + gradient) / seen
        if learner == "reweighted-rda":
            w = -g / (params.l2 + theta)
            theta = 1 / (norms(w) ** 2 + params.epsilon)
            yield w * (norms(w) > params.cut)
        elif learner == "l1-rda":
            level = np.append(np.full(len(w) - 1, params.l1 + params.threshold / np.sqrt(t)), 0)[:, None]
            w = -params.step * np.sqrt(t) * g * np.maximum(1 - level / np.maximum(norms(g), 1e-300), 0)
            yield w
        else:
            w = before / seen * w - gradient / (params.l2 * seen)
            w *= min(1, largest / np.sqrt(params.l2) / np.linalg.norm(w))
            yield w


def stream(n_classes, n_rows=150, seed=0):
    """Sparse rows whose features appear one after another."""
    generator = np.random.default_rng(seed)
    x = generator.normal(size=(n_rows, 8)) * (generator.random((n_rows, 8)) < 0.6)
    x *= np.arange(n_rows)[:, None] >= 5 * np.arange(8)
    scores = x[:, :4] @ generator.normal(size=(4, max(n_classes, 1))) + 0.3
    y = scores.argmax(axis=1) if n_classes else scores[:, 0]
    return x, y, generator.uniform(0.2, 3, n_rows)


def make(learner, n_classes=2, **params):
    task = {"classes": list(range(n_classes))} if n_classes else {"task": "regression"}
    return Model({"learner": learner, "params": METHODS[learner] | params, "scale": False, **task})


def served(model, width=8):
    export = model.export()
    table = np.zeros((width + 1, len(export["intercepts"])))
    for feature in export["features"]:
        table[int(feature["name"])] = feature["weights"]
    table[-1] = export["intercepts"]
    return table[:, 1:] if table.shape[1] == 2 else table


@pytest.mark.parametrize("batch_size", [1, 4])
@pytest.mark.parametrize(
    ("loss", "n_classes"), [("hinge", 2), ("hinge", 4), ("logistic", 2), ("logistic", 4), ("squared", 0)]
)
@pytest.mark.parametrize("learner", METHODS)
def test_every_step_agrees_with_the_twin(learner, loss, n_classes, batch_size):
    model = make(learner, n_classes, loss=loss, batch_size=batch_size)
    x, y, weights = stream(n_classes)
    steps = twin(learner, model.spec.params, x, y, weights, n_classes if n_classes > 2 else 1)
    expected = 0
    for i in range(len(x)):
        model.learn_one(x[i], y[i], weights[i])
        expected = next(steps) if (i + 1) % batch_size == 0 else expected
        np.testing.assert_allclose(served(model), expected, rtol=1e-7, atol=1e-9)
    assert 0 < model.n_active <= 8


@pytest.mark.parametrize("learner", METHODS)
def test_the_scores_that_metrics_see_are_those_served(learner):
    model, (x, y, _) = make(learner, 0, batch_size=3), stream(0)
    model.learn_one(x[0], y[0])
    errors = []
    for row, target in zip(x[1:], y[1:], strict=True):
        errors.append(abs(model.predict_one(row).prediction - target))
        model.learn_one(row, target)
    assert model.metrics()["cumulative"]["mae"] == pytest.approx(np.mean(errors))


@pytest.mark.parametrize("learner", METHODS)
def test_a_mini_batch_survives_saving_new_classes_and_evictions(learner):
    spec = {"learner": learner, "params": METHODS[learner] | {"batch_size": 7}}
    generator = np.random.default_rng(0)
    rows = [{"a": generator.normal(), f"id{i // 2}": 1.0, "c": f"c{i % 3}"} for i in range(120)]
    labels = [i % (2 + i // 40) for i in range(120)]
    whole, pieces = Model(spec, limits=Limits(features=16)), Model(spec, limits=Limits(features=16))
    whole.learn_many(rows, labels)
    for row, label in zip(rows, labels, strict=True):
        pieces.learn_one(row, label)
        pieces = Model.load(pieces.save())
    assert pieces.save() == whole.save()


def test_the_cut_changes_what_is_served_and_not_what_is_learned():
    (x, y, _), uncut, cut = stream(2), make("reweighted-rda", cut=0), make("reweighted-rda", cut=0.2)
    uncut.learn_many(x, y)
    cut.learn_many(x, y)
    assert 0 < cut.n_active < uncut.n_active
    assert (served(cut) == served(uncut) * (abs(served(uncut)) > 0.2)).all()


def test_a_batch_fit_stops_at_the_first_small_step_and_a_stream_does_not():
    # With one row, a batch fit draws the same rows as a stream.
    x, y = np.tile([1.0, -2.0], (400, 1)), np.ones(400, int)
    fitted, streamed = (make("reweighted-rda", loss="logistic", cut=0, tolerance=1e-3) for _ in range(2))
    iterates = np.array(list(twin("reweighted-rda", fitted.spec.params, x, y, np.ones(400), 1)))
    last = 1 + np.argmax(np.linalg.norm(np.diff(iterates, axis=0), axis=(1, 2)) <= 1e-3)
    fitted.fit(x[:1], y[:1])
    streamed.learn_many(x, y)
    assert fitted.report() == {"steps": last + 1, "converged": True}
    np.testing.assert_allclose(served(fitted, 2), iterates[last])
    assert streamed.report() == {"steps": 400, "converged": True}


@pytest.mark.parametrize("learner", METHODS)
@pytest.mark.parametrize(("max_steps", "batch_size"), [(30, 1), (30, 7), (70_001, 1)])
def test_a_batch_fit_takes_max_steps(learner, max_steps, batch_size):
    unending = {"tolerance": 0} if learner == "reweighted-rda" else {}
    model = make(learner, max_steps=max_steps, batch_size=batch_size, loss="logistic", **unending)
    model.fit(*stream(2))
    assert model.report()["steps"] == max_steps


@pytest.mark.parametrize("n_classes", [0, 2, 3])
@pytest.mark.parametrize(("learner", "params"), EXTREMES)
def test_the_state_stays_finite_at_the_bounds(learner, params, n_classes):
    generator = np.random.default_rng(0)
    x, y, _ = stream(n_classes)
    x *= generator.choice([1e-300, 1, 1e49], x.shape)
    weights = np.append(5e-324, generator.choice([5e-324, 1, 1e12], len(x) - 1))
    model = make(learner, n_classes, **params)
    model.learn_many(x, y if n_classes else y * 1e49, weights)
    assert np.isfinite(served(model)).all()
    assert Model.load(model.save()).save() == model.save()


@pytest.mark.parametrize(
    ("learner", "name", "lie"),
    [
        ("reweighted-rda", "iterate", np.zeros((3, 1))),
        ("reweighted-rda", "sums", np.full((9, 1), np.nan)),
        ("l1-rda", "held_rows", np.array([9])),
        ("l1-rda", "held", np.zeros((1, 2))),
        ("l1-rda", "totals", np.array([1e30, 1, 1, 1])),
        ("pegasos", "ball", np.array([0.0, 1.0])),
        ("pegasos", "totals", np.array([1.0, -1, 1, 1])),
    ],
)
def test_a_lying_snapshot_is_refused(learner, name, lie):
    model = make(learner, batch_size=4)
    model.learn_many(*stream(2))
    state = model._engine.dump()
    state["learner"][name] = lie
    with pytest.raises(SnapshotError, match=f"learner.{name}"):
        Model.load(snapshot.pack(state))


@pytest.mark.parametrize("learner", METHODS)
def test_regression_at_the_defaults_does_not_blow_up_in_its_first_steps(learner):
    generator = np.random.default_rng(0)
    x = generator.normal(size=(1500, 100))
    params = {"variant": "paper"} if learner == "reweighted-rda" else {}
    model = Model({"learner": learner, "task": "regression", "params": params})
    model.learn_many(x, x[:, :10].sum(axis=1) + generator.normal(size=len(x)))
    assert model.metrics()["cumulative"]["r2"] > 0.6
