import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from learners import Limits, Model, SnapshotError
from learners.core import snapshot
from learners.core.penalties import PENALTY_CODES
from learners.sdca import stream
from tests.learners.sdca import twins

VARIANTS = ["variance-reduced", "paper", "full"]


def sdca(limits=None, spec=(), **params):
    return Model({"learner": "sdca", "params": params, **dict(spec)}, limits=limits)


def active(model):
    return sorted(feature.name for feature in model.active_features())


def slow_stream(X, y, weights, groups, n_outputs, regression, window, strength):
    """The streaming method on dense tables, with every sum taken afresh. One step of four rows a sample."""
    W, b, R = np.zeros((X.shape[1], n_outputs)), np.zeros(n_outputs), np.zeros((len(X), n_outputs))
    scores, draws, credit, singles = [], 0, 0, np.arange(X.shape[1])

    def bends():
        return np.ones(len(R)) if regression else (2 * variances()).clip(0.01, 0.25)

    def variances():
        return 1e-4 + (R[:, 0] ** 2 if regression else np.abs(R).sum(axis=1) / 2)

    def for_outputs(deviations):
        return min(deviations, 1 + (deviations - 1) / np.sqrt(max(n_outputs - 1, 1)))

    for t in range(len(X)):
        scores.append(X[t] @ W + b)
        R[t] = twins.residual(scores[-1], y[t], regression)
        live = np.arange(max(t + 1 - window, 0), t + 1)
        w, size, credit = weights[live, None], min(4, len(live)), credit + 4
        while credit >= size:
            credit, before, batch_curvature, is_active = credit - size, R[live], 0, W.any(axis=1)
            for draws in range(draws + 1, draws + size + 1):  # noqa: B020
                i = live[stream.draw(0, draws, len(live))]
                old_bend, R[i] = bends()[i], twins.residual(X[i] @ W + b, y[i], regression)
                batch_curvature += weights[i] * max(old_bend, bends()[i]) * (1 + X[i] ** 2 @ is_active)
            G = X[live].T @ (w * R[live]) / w.sum()
            correction = (len(live) / size - 1) * w * (R[live] - before) / w.sum()
            noise = X[live].T ** 2 @ (w[:, 0] ** 2 * variances()[live]) / w.sum() ** 2
            own = 0 if strength else for_outputs(1.5)
            contends = is_active | ((G**2).sum(axis=1) > own**2 * noise)
            trace = w[:, 0] * bends()[live] @ (1 + X[live] ** 2 @ contends)
            rho = 2 * max(trace, batch_curvature * len(live) / size) / w.sum()

            n_groups = groups[X[: t + 1].any(axis=0)].max() + 1
            rest = for_outputs(np.sqrt(2 * np.log(max(n_groups, 2))) + 0.7) - own
            members = (groups == groups[:, None]) * contends * noise
            shared = np.sqrt((rest**2 - 1) * members.max(axis=1) + members.sum(axis=1))[:, None]
            shared, single = strength * 2 if strength else shared, own * np.sqrt(noise)[:, None]
            pull = twins.concave_gradient(W, groups, shared, 2) + twins.concave_gradient(
                W, singles, single, 2
            )
            V = W + (pull - G - X[live].T @ correction * is_active[:, None]) / rho
            W = twins.soft_threshold(twins.soft_threshold(V, singles, single / rho), groups, shared / rho)
            b = b - ((w * R[live]).sum(axis=0) / w.sum() + correction.sum(axis=0)) / rho
    return np.array(scores), W


@pytest.mark.parametrize("strength", [None, 0.02])
@pytest.mark.parametrize("density", [1, 0.6])
@pytest.mark.parametrize("kind", ["binary", "multiclass", "regression"])
def test_the_kernel_agrees_with_its_dense_twin(kind, density, strength):
    X, y, groups, n_outputs = twins.problem(kind, 200, density)
    weights, regression = np.random.default_rng(1).uniform(0.5, 2, 200), kind == "regression"
    learner = twins.make_learner(groups, n_outputs, regression, window=80, replay=4, strength=strength)
    rows = twins.as_samples(X, y, weights)
    scores, W = slow_stream(X, y, weights, groups, n_outputs, regression, 80, strength)
    np.testing.assert_allclose(learner.learn(rows, rows), scores, atol=1e-8)
    np.testing.assert_allclose(learner.weights, W, atol=1e-8)
    assert W.any()


def test_draws_are_uniform_and_follow_the_seed():
    first, second = ([stream.draw(seed, number, 10) for number in range(5000)] for seed in (0, 1))
    assert np.abs(np.bincount(first) - 500).max() < 80
    assert np.mean(np.equal(first, second)) < 0.15


@pytest.mark.parametrize("task", ["classification", "regression"])
def test_exactly_the_useful_features_are_kept_and_follow_a_change(task):
    generator, model = np.random.default_rng(1), sdca(spec={"task": task}, window=1500)
    for useful in (range(10), range(50, 60)):
        X = generator.normal(size=(3000, 100))
        y = X[:, useful].sum(axis=1) + generator.normal(size=3000)
        model.learn_many(X, y > 0 if task == "classification" else y)
        assert active(model) == sorted(map(str, useful))


def test_an_exact_fit_of_collinear_features_is_stable():
    X = np.random.default_rng(0).normal(size=(3000, 5))
    model = sdca(spec={"task": "regression"})
    model.learn_many(np.hstack([X, np.repeat(X[:, :1], 40, axis=1)]), 3 * X[:, 0])
    assert model.metrics()["recent"]["r2"] > 0.99
    assert not {"1", "2", "3", "4"} & set(active(model))


def test_old_rows_are_scaled_again_when_the_scaling_moves():
    X = np.random.default_rng(0).normal(size=(6000, 2))
    X[:, 0] += np.arange(6000) / 100
    model = sdca(spec={"task": "regression"}, window=2000)
    model.learn_many(X, X.sum(axis=1))
    assert model.metrics()["recent"]["mae"] < 0.1


def messages(generator, n_rows, n_words):
    return [" ".join(f"w{word}" for word in row) for row in generator.integers(n_words, size=(n_rows, 10))]


def test_a_text_field_keeps_few_of_its_words_and_a_useless_one_none():
    generator = np.random.default_rng(0)
    y = generator.random(3000) < 0.3
    clues = np.where(y, generator.choice([" free", " prize"], 3000), "")
    pairs = zip(messages(generator, 3000, 1000), clues, messages(generator, 3000, 1000), strict=True)
    model = sdca(spec={"text": ["body", "footer"]})
    model.learn_many([{"body": body + clue, "footer": footer} for body, clue, footer in pairs], y)
    assert {"body:free", "body:prize"} <= set(active(model))
    assert {feature.field for feature in model.active_features()} == {"body"}
    assert model.n_active < 0.03 * model.n_features


def test_a_word_is_forgotten_with_its_last_row():
    model = sdca(spec={"text": ["body"]}, window=100)
    model.learn_many([{"body": "free"}, {"body": "lunch"}] * 100, [1, 0] * 100)
    assert "body:free" in active(model)
    model.learn_many([{"body": "prize"}, {"body": "lunch"}] * 60, [1, 0] * 60)
    assert "body:free" not in active(model)


@pytest.mark.parametrize("params", [{"feature_threshold": 0}, {"strength": 0.02}])
def test_groups_can_enter_and_leave_whole(params):
    X, y, _, _ = twins.problem("binary", 2000)
    model = sdca(spec={"groups": {"a": ["0", "1", "2"], "b": ["4", "5", "6", "7"]}}, **params)
    model.learn_many(X, y)
    assert active(model) == ["0", "1", "2", "3"]


def test_replay_per_sample_is_fixed():
    X, y, groups, _ = twins.problem("binary", 1000)
    learner, rows = twins.make_learner(groups, 1, False, replay=3, window=50), twins.as_samples(X, y)
    learner.learn(rows, rows)
    assert 3000 - 4 < stream.Counters.of_table(learner.dump()["totals"]["counts"])["draws"][0] <= 3000


def test_a_very_heavy_row_leaves_no_trace_in_the_sums():
    X, y, groups, _ = twins.problem("binary", 130)
    learner = twins.make_learner(groups, 1, False, window=100)
    rows = twins.as_samples(X, y, np.where(np.arange(130) == 20, 1e12, 1e-6))
    learner.learn(rows, rows)
    state = learner.dump()
    np.testing.assert_allclose(state["gradient"], 1e-6 * X[30:].T @ state["window"]["notes"], atol=1e-15)


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_variant_learns_a_stream_the_same_way_across_cuts_and_restarts(variant):
    X, y, _, _ = twins.problem("multiclass", 400)
    y[:100] %= 2
    rows = [{"a": a, "b": b, "c": c, "id": f"u{i}"} for i, (a, b, _, c) in enumerate(X[:, :4])]
    whole, cut = (sdca(Limits(features=64, buffer_bytes=24_000), variant=variant) for _ in range(2))
    whole.learn_many(rows, y)
    for start in range(0, 400, 37):
        cut.learn_many(rows[start : start + 37], y[start : start + 37])
        cut = Model.load(cut.save())
    assert cut.save() == whole.save()
    assert whole.metrics()["cumulative"]["accuracy"] > 0.55
    assert 100 < whole.report()["window"] < 150


def extremes(*values):
    return st.sampled_from(values)


@settings(derandomize=True, deadline=None, max_examples=80)
@given(
    st.fixed_dictionaries(
        {
            "variant": extremes(*VARIANTS),
            "penalty": extremes(*PENALTY_CODES),
            "alpha": extremes(1e-6, 1e6),
            "power": extremes(-100, 0.999),
            "strength": extremes(None, None, 0, 1e6),
            "threshold": extremes(0, 1e3),
            "feature_threshold": extremes(0, 1e3),
            "step": extremes(1e-6, 1, 1e3),
            "window": extremes(1, 7, 10**7),
            "replay": extremes(1, 5),
            "batch_size": extremes(1, None, 10**9),
        }
    ),
    extremes("binary", "multiclass", "regression"),
    extremes(1e-300, 1, 1e49),
    extremes([1], [5e-324], [1e-300, 1e12, 1]),
)
def test_state_stays_finite_at_the_bounds_without_scaling(params, kind, magnitude, weights):
    X, y, _, _ = twins.problem(kind, 30, 0.7)
    regression = kind == "regression"
    spec = {"scale": False, "task": "regression" if regression else "classification"}
    model = sdca(spec=spec, max_epochs=3, **params)
    for learn in (model.learn_many, model.fit, model.learn_many):
        learn(X * magnitude, y * magnitude if regression else y, np.resize(weights, 30))
        assert Model.load(model.save()).save() == model.save()


@pytest.mark.parametrize(
    ("part", "lie"),
    [
        ("contenders", lambda listed: listed + 8),
        ("contenders", lambda listed: listed * 0),
        ("contenders", lambda listed: listed[1:]),
        ("weights", lambda table: table + 1),
        ("weights", lambda table: table[1:]),
        ("gradient", lambda table: table * np.nan),
        ("totals", lambda totals: snapshot.Section(totals, counts=totals["counts"] + [0, 0, 2**40, 0, 0, 0])),
        ("raw", lambda raw: snapshot.Section(raw, slots=raw["slots"] + 1)),
        ("window", lambda window: snapshot.Section(window, targets=window["targets"] + 1)),
    ],
)
def test_a_lying_snapshot_is_refused(part, lie):
    model = sdca()
    model.learn_many(*twins.problem("multiclass", 300)[:2])
    state = model._engine.dump()
    state["learner"][part] = lie(state["learner"][part])
    with pytest.raises(SnapshotError, match="learner"):
        Model.load(snapshot.pack(state))
