"""Searching and paging the active set."""

import numpy as np
import pytest

from learners import Model


@pytest.fixture(scope="module")
def engine():
    random = np.random.default_rng(0)
    model = Model({"task": "regression"})
    for _ in range(1500):
        a, b, c, noise = random.normal(size=4)
        paris = random.random() < 0.5
        x = {"Straße": a, "street_2": b, "other": c, "street_noise": noise, "city": ["Paris"] * paris}
        model.learn_one(x, 4 * a + 3 * b + 2 * c + 2 * paris + random.normal())
    return model._engine


def names(found):
    return [feature.name for feature in found.active]


def test_a_search_keeps_the_order_and_the_details(engine):
    everything = engine.sparsity()
    assert names(everything) == ["Straße", "street_2", "other", "city=Paris"]
    assert engine.sparsity(search="R").active == everything.active
    assert engine.sparsity(search="OTHER").active == everything.active[2:3]


@pytest.mark.parametrize(
    ("search", "expected"),
    [
        ("str", ["Straße", "street_2"]),
        ("STRASSE", ["Straße"]),
        ("y=p", ["city=Paris"]),
        (".*", []),
        ("\0", []),
    ],
)
def test_a_search_is_for_plain_text_in_the_shown_name(engine, search, expected):
    assert names(engine.sparsity(search=search)) == expected


def test_pages_count_matches(engine):
    pages = [names(engine.sparsity(limit=1, offset=offset, search="e")) for offset in range(4)]
    assert pages == [["Straße"], ["street_2"], ["other"], []]


def test_a_search_narrows_the_unused_fields_but_no_total(engine):
    assert engine.sparsity(search="noise").unused_fields == ["street_noise"]
    found = engine.sparsity(search="other")
    assert (found.unused_fields, found.n_unused_fields, found.n_active) == ([], 1, 4)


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
