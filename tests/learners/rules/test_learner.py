import itertools

import numpy as np
import pytest

from learners import Limits, Model
from learners.core import terms as stored
from learners.core.terms import WHOLE, Rule, Terms
from learners.results import Condition
from learners.rules.fit import Fit
from learners.rules.prices import Temper

RULES = {"learner": "rules"}


def stream(n, seed=0, *, swapped=False, width=8):
    """Whole numbers, so that the true rules have exact names."""
    generator = np.random.default_rng(seed)
    x = generator.integers(10, size=(n, width))
    second = (x[:, 4] <= 2) & (x[:, 5] > 3) if swapped else (x[:, 2] > 4) & (x[:, 3] > 5)
    scores = 5 * ((x[:, 0] > 5) & (x[:, 1] <= 4)) + 5 * second - 3
    return x, scores + generator.logistic(size=n) > 0


def trained(spec, *data, **options):
    model = Model(RULES | spec, **options)
    model.learn_many(*data)
    return model


def names(model):
    return {term.name for term in model.active_features()}


@pytest.fixture(scope="module")
def changed():
    """The rows of a stream in which one rule is replaced, and the model of it."""
    data = [
        np.concatenate(halves) for halves in zip(stream(3000), stream(3000, 1, swapped=True), strict=True)
    ]
    return data, trained({"params": {"buffer": 2500}}, *data)


def test_planted_rules_are_found_and_described():
    model = trained({}, *stream(3000))
    assert names(model) == {"0 > 5 and 1 <= 4", "2 > 4 and 3 > 5"}
    rule = min(model.active_features(), key=lambda term: term.name)
    assert rule.conditions == [Condition("0", ">", 5), Condition("1", "<=", 4)]
    assert (rule.fields, rule.coverage) == (["0", "1"], pytest.approx(0.2, abs=0.03))
    assert rule.weights == {"true": pytest.approx(5, abs=0.7)}
    sparsity = model._engine.sparsity()
    assert (sparsity.n_active_groups, sparsity.unused_fields) == (4, ["4", "5", "6", "7"])
    (part,) = model.predict_one([9, 0, 0, 0], explain=True).explanation.contributions
    assert (part.name, part.value, part.contribution) == (rule.name, 1, rule.weights["true"])


def test_a_rule_and_its_exception_become_one_rule():
    x, y = stream(3000)
    model = trained({}, x, y)
    learner = model._engine.learner
    low, high = stored.Condition((0,), WHOLE, True, 5.0), stored.Condition((0,), WHOLE, False, 5.0)
    split = [Rule((low,)), Rule((high, stored.Condition((1,), WHOLE, False, 4.0)))]
    fit = Fit(learner._problem(learner.examples()), Temper(1, 3), Terms(split), np.array([[2.5], [-4], [-4]]))
    fit.simplify()
    assert fit.result()[0].items == (Rule((high, stored.Condition((1,), WHOLE, True, 4.0))),)


def test_a_replaced_rule_leaves_and_the_other_keeps_its_history(changed):
    _, model = changed
    assert names(model) == {"0 > 5 and 1 <= 4", "4 <= 2 and 5 > 3"}
    assert model.report()["changes"] == 1
    active = set()
    for event in model.history():
        active = active - set(event.left) | set(event.entered)
    assert active == names(model)
    since = {term.name: term.active_since for term in model.active_features()}
    assert since["0 > 5 and 1 <= 4"] < since["4 <= 2 and 5 > 3"] > 3000


def test_cuts_and_restores_change_nothing_through_thinning_and_a_change(changed):
    (x, y), whole = changed
    model, cuts = Model(whole.spec), [0, 777, 2600, 3100, 3101, 3400, 4500, 6000]
    for first, last in itertools.pairwise(cuts):
        model.learn_many(x[first:last], y[first:last])
        frozen = model._engine.predictor.frozen()
        assert frozen.predict(model._encoded(x[:20]), explain=True) == model.predict_many(
            x[:20], explain=True
        )
        model = Model.load(model.save())
    assert model.save() == whole.save()


@pytest.mark.parametrize("task", ["classification", "regression"])
def test_noise_keeps_no_term(task):
    x = np.random.default_rng(0).normal(size=(3000, 21))
    assert trained({"task": task}, x[:, 1:], x[:, 0] if task == "regression" else x[:, 0] > 0).n_active == 0


def test_a_linear_truth_needs_no_rule_and_exports_as_format_1():
    x = np.random.default_rng(0).normal(size=(2000, 6))
    model = trained({"task": "regression"}, x[:, :5], x[:, [0, 1, 5]] @ [2, -1, 1])
    assert (names(model), model.export()["format_version"]) == ({"0", "1"}, 1)


def test_huge_unscaled_targets_leave_a_state_that_loads():
    x, y = stream(200)
    model = trained({"task": "regression", "scale": False}, x, 1e45 * y)
    assert Model.load(model.save()).save() == model.save()


def test_budgets_hold_at_every_moment():
    x, y = stream(1500)
    model = Model(RULES | {"max_features": 2, "max_groups": 2, "groups": {"first": ["0", "1"]}})
    for rows in np.arange(1500).reshape(-1, 5):
        model.learn_many(x[rows], y[rows])
        sparsity = model._engine.sparsity()
        assert sparsity.n_active <= 2 and sparsity.n_active_groups <= 2
    assert "0 > 5 and 1 <= 4" in names(model)


def test_a_wide_table_keeps_at_most_256_terms_but_a_text_keeps_its_words():
    generator = np.random.default_rng(0)
    x = generator.normal(size=(600, 400))
    assert 100 < trained({"task": "regression"}, x, x.sum(axis=1))._engine.learner._n_linear() <= 256
    words = generator.integers(600, size=(1000, 12))
    texts = [{"t": " ".join(f"w{word}" for word in row)} for row in words]
    spec, targets = {"text": ["t"], "task": "regression"}, (words % 2).sum(axis=1)
    linear = Model(spec)
    linear.learn_many(texts, targets)
    assert trained(spec, texts, targets).n_active == linear.n_active > 256


def test_risky_categories_among_thousands_make_one_set_when_positives_are_rare():
    generator = np.random.default_rng(0)
    shops = np.where(
        generator.random(20_000) < 0.3, generator.integers(20, size=20_000), np.arange(20_000) % 3000
    )
    frauds = generator.random(20_000) < np.where(np.isin(shops, [3, 7, 11]), 0.12, 0.003)
    model = trained({"params": {"buffer": 3000}}, [{"shop": f"s{shop}"} for shop in shops], frauds)
    assert names(model) == {"shop in {s11, s3, s7}"}
    risky, usual = (
        answer.probabilities["true"] for answer in model.predict_many([{"shop": "s3"}, {"shop": "s4"}])
    )
    assert (risky, usual) == pytest.approx((0.12, 0.003), rel=0.4)


def test_rules_outlive_the_eviction_of_other_features():
    x, y = stream(1500, width=4)
    rows = [
        {"!": f"id{i}", **{f"x{j}": value for j, value in enumerate(row)}} for i, row in enumerate(x.tolist())
    ]
    assert names(trained({}, rows, y, limits=Limits(features=64))) == {
        "x0 > 5 and x1 <= 4",
        "x2 > 4 and x3 > 5",
    }


def test_a_batch_fit_finds_an_exclusive_or_in_rows_sorted_by_class():
    x = np.random.default_rng(0).normal(size=(1500, 4))
    y, model = (x[:, 0] > 0) != (x[:, 1] > 0), Model(RULES)
    order = np.argsort(y[:1000])
    model.fit(x[order], y[order])
    assert np.mean([answer.prediction for answer in model.predict_many(x[1000:])] == y[1000:]) > 0.97


def test_an_effect_is_the_mean_change_of_the_score():
    generator = np.random.default_rng(0)
    rows = [
        {"a": a, "b": b, "kind": "xyz"[i % 3]}
        for i, (a, b) in enumerate(generator.normal(size=(800, 2)).tolist())
    ]
    targets = [
        x["a"] + 3 * (x["a"] > 0.5 and x["b"] > 0) + 2 * (x["kind"] == "x" and x["b"] <= 1) for x in rows
    ]
    model = trained({"task": "regression"}, rows, targets)

    def mean_score(**change):
        return np.mean([answer.prediction for answer in model.predict_many([x | change for x in rows])])

    effects = model.effects()
    assert {(effect.name, effect.type) for effect in effects} == {
        ("a", "number"),
        ("b", "number"),
        ("kind", "category"),
    }
    for effect in effects:
        values = [point.value for point in effect.points]
        probes = [
            "other" if value is None else np.nextafter(value, np.inf) if value == before else value
            for before, value in zip([np.nan, *values], values, strict=False)
        ]
        expected = np.array([mean_score(**{effect.field: probe}) for probe in probes])
        found = np.array([point.effects["value"] for point in effect.points])
        assert found - found[0] == pytest.approx(expected - expected[0], abs=1e-9)
        assert np.ptp(found) > 0.5
