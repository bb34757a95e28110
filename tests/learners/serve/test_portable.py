"""SQL and ONNX give the model's predictions, in real databases and in onnxruntime."""

import os
import random
import sqlite3
import sys
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import cache, partial

import duckdb
import msgspec
import numpy as np
import onnx
import psycopg
import pytest

from benchmarks import awkward, runtimes
from learners import Limits, Model
from learners.core.terms import BEYOND, CLOCK, HOUR, MONTH, WEEKDAY, WHOLE, Condition, Rule, Terms
from learners.errors import ExportError
from learners.serve.sql_dialects import DIALECTS

TARGETS = [*DIALECTS, "onnx"]
DATABASE_ERRORS = (sqlite3.Error, duckdb.Error, psycopg.Error)


@pytest.fixture(scope="module")
def postgres():
    programs = runtimes.postgres_programs()
    if programs is None and not os.environ.get("CI"):
        pytest.skip("PostgreSQL is not installed")
    assert programs, "CI needs PostgreSQL"
    with runtimes.postgres(programs) as server:
        yield server


@pytest.fixture
def database(request, target):
    if target == "postgres":
        return partial(runtimes.in_postgres, request.getfixturevalue("postgres"))
    return {"sqlite": runtimes.in_sqlite, "duckdb": runtimes.in_duckdb, "onnx": None}[target]


@pytest.fixture
def agrees(target, database):
    def check(model, table):
        if target == "onnx":
            onnx.checker.check_model(exported := model.export_onnx(), full_check=True)
            answers = runtimes.in_onnxruntime(exported, table)
        else:
            answers = database(model.export_sql(target), table).answers
        expected = model.predict_many(rows_of(table))
        predictions = [row.prediction for row in expected]
        assert answers.predictions == (predictions if model.classes else pytest.approx(predictions, rel=1e-9))
        chances = [list((row.probabilities or {}).values()) for row in expected]
        np.testing.assert_allclose(answers.probabilities, chances, rtol=0, atol=1e-9)

    return check


def rows_of(table):
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def taught(table, labels, times=40, limits=None, **spec):
    model = Model(spec, limits=limits)
    model.learn_many(rows_of(table) * times, list(labels) * times)
    return model


def weighing_all(table, **spec):
    """A regression in which every feature has a weight of its own, so that none can be misread unnoticed."""
    chance = random.Random(0)
    targets = [chance.random() for _ in rows_of(table)]
    model = taught(table, targets, 3, task="regression", learner="sdca", params={"strength": 0}, **spec)
    assert model.n_active >= 0.95 * model.n_features
    return model


@cache
def awkward_model(learner, task, reading=2):
    table, scores = awkward.table(2000)
    labels = {"regression": scores, "two": [s > 10 for s in scores], "many": map(awkward.label, scores)}[task]
    spec = {"task": "regression" if task == "regression" else "classification", "reading": reading}
    return taught(table, labels, 1, learner=learner, **awkward.SPEC, **spec)


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize(("learner", "task"), [("auto", "regression"), ("auto", "two"), ("rules", "many")])
def test_an_awkward_table_gets_the_models_predictions(agrees, learner, task):
    agrees(awkward_model(learner, task), awkward.table(300, seed=1)[0])


@cache
def model_of_every_condition():
    """Its rules are written here, so that they do not depend on what a learner happens to find."""
    model = Model.load(awkward_model("auto", "regression").save())
    engine, chance = model._engine, np.random.default_rng(0)
    slot = engine.vocabulary.keys.index
    numbers = [('amount "net"', WHOLE, [1.5, BEYOND]), ("score", WHOLE, [0.5, 2.5, BEYOND])]
    numbers += [("when", HOUR, range(23)), ("when", WEEKDAY, range(1, 7)), ("when", MONTH, range(1, 12))]
    numbers += [("zoned", HOUR, [4, BEYOND]), ("clock", CLOCK, [0, 17]), ("_day", WHOLE, [19_900])]
    tests = [
        Condition((slot(field),), part, at_most, float(bound), bound == BEYOND and not at_most)
        for field, part, bounds in numbers
        for bound in bounds
        for at_most in (True, False)
    ]
    tests += [Condition((slot("select"),), WHOLE, at_most, 4.0, True) for at_most in (True, False)]
    for keys in (["zip\0=75", "zip\0=2.5"], ["score\0=none"], ["note\0:win", "note\0:na"]):
        tests += [Condition(tuple(sorted(map(slot, keys))), WHOLE, lacks, 0.5) for lacks in (True, False)]
    rules = [Rule((test,)) for test in tests] + [Rule(tuple(tests[n::29])) for n in range(29)]
    weights = chance.normal(size=(len(rules), 1))
    engine._predictor = replace(engine.predictor, terms=Terms(rules), weights=weights, gain=1.0)
    return model


@pytest.mark.parametrize("target", TARGETS)
def test_every_kind_of_condition_holds_where_it_does_in_the_model(agrees):
    starts = [datetime(year, month, 1) for year in (1900, 1969, 1970, 2000, 2024) for month in range(1, 13)]
    edges = [*starts, *(start - timedelta(milliseconds=1) for start in starts), datetime(1, 1, 1)]
    table = awkward.table(400, seed=1)[0]
    table["when"][: len(edges)] = edges
    table['amount "net"'][:2] = [float("nan"), -float("nan")]
    agrees(model_of_every_condition(), table)


@pytest.mark.parametrize("target", TARGETS)
def test_the_first_reading_is_kept(agrees):
    table = awkward.table(300, seed=1)[0]
    table["clock"] = [None] * 300
    agrees(awkward_model("auto", "regression", reading=1), table)


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("reading", [1, 2])
def test_words_are_found_where_the_model_finds_them(agrees, reading):
    words = ["a", "i", "ab", "na", "k", "0", "5", "a_b", "é", "да", "दि", "द", "한", "x́"]
    pieces = [
        *words,
        *" .,'\n-AIB\u00c9\u0414\u0130\u212a\u00ad\u200d\u093f\u514d\U0001f44d\u00b2",
        "NA",
        ".0",
    ]
    chance = random.Random(reading)
    texts = ["".join(chance.choices(pieces, k=chance.randrange(6))) for _ in range(1500)]
    model = weighing_all({"note": words}, text=["note"], reading=reading)
    agrees(model, {"note": [*texts, "N/A", "0.0", "5.00", "-0.0", None]})


@pytest.mark.parametrize("target", TARGETS)
def test_categories_are_spelled_as_the_model_spells_them(agrees):
    known = ["75", "-3", "0", "007", "2.5", "true", "", "a.0", "A", "a", "\u00e9", "1.10", ".0", "a.c", "[x]"]
    others = [
        "75.0",
        "-3.00",
        "0.0",
        "007.0",
        "TRUE",
        "tRue",
        "\ta\u3000",
        "e\u0301",
        "750",
        "75.",
        "abc",
        None,
    ]
    agrees(weighing_all({"code": known}, categorical=["code"]), {"code": known + others})


@pytest.mark.parametrize("target", TARGETS)
def test_nan_and_extremes_are_read_as_the_model_reads_them(agrees):
    table = awkward.table(6, seed=2)[0]
    table['amount "net"'] = [float("nan"), -float("nan"), 1e49, -1e49, 1e-30, 0.0]
    table["when"] = [datetime(1970, 1, 1), datetime(1, 1, 1), datetime(9999, 12, 31, 23), *table["when"][3:]]
    agrees(awkward_model("auto", "two"), table)


@pytest.mark.parametrize("target", DIALECTS)
def test_a_table_of_text_is_read_as_its_values(agrees):
    table = awkward.table(200, seed=3)[0]
    text = {name: ["" if value is None else str(value) for value in column] for name, column in table.items()}
    agrees(model_of_every_condition(), text)


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize(
    ("labels", "spec"),
    [
        ([0, 1], {}),
        ([-1.0, 1.0], {}),
        (["a", "b", "c"], {"learner": "reweighted-rda", "params": {"loss": "hinge"}}),
    ],
    ids=["whole", "real", "hinge"],
)
def test_labels_keep_their_type(agrees, labels, spec):
    table = {"x": [float(place) for place in range(len(labels))], "c": [f"c{label}" for label in labels]}
    agrees(taught(table, labels, **spec), table)


@pytest.mark.parametrize("target", ["sqlite"])
def test_more_classes_than_a_function_may_have_arguments(agrees):
    agrees(taught({"x": list(range(130))}, range(130), 3), {"x": [0, 70, 129]})


@pytest.mark.parametrize("target", DIALECTS)
def test_more_terms_than_an_expression_may_be_deep(agrees):
    table = {"city": [f"c{number}" for number in range(1200)]}
    agrees(weighing_all(table), {"city": table["city"][::40]})


@pytest.mark.parametrize("target", DIALECTS)
def test_names_stay_text_and_kept_columns_come_first(database, target):
    model, table = awkward_model("rules", "many"), awkward.table(20)[0]
    table["row's id"], name = list(range(20)), 'cells"; DROP TABLE x; --'
    schema = "public" if target == "postgres" else "main"
    query = model.export_sql(target, name, schema=schema, keep=["row's id", "select"])
    result = database(f"SELECT * FROM ({query}) AS wrapped", table, name)
    assert result.names == ["row's id", "select", "prediction", *(f"p_{label}" for label in model.classes)]
    assert [row[:2] for row in result.rows] == list(zip(range(20), table["select"], strict=True))


@pytest.mark.parametrize("target", DIALECTS)
@pytest.mark.parametrize("field", ["true", "rest", "walk", "cells", "best score", "prediction"])
def test_a_field_may_have_a_name_that_the_query_uses(database, target, field):
    table = {field: ["u", "v"]}
    query = taught(table, [True, False], text=[field]).export_sql(target)
    assert database(query, table).answers.predictions == [True, False]


@pytest.mark.parametrize("target", DIALECTS)
def test_a_model_without_terms_answers_each_row(agrees):
    agrees(taught({"x": [0.0, 0.0, 0.0]}, "aab"), {"x": [1.0, None]})
    agrees(taught({"x": [0.0]}, "a"), {"x": [1.0, None]})


@pytest.mark.parametrize("target", DIALECTS)
def test_what_a_query_cannot_read_stops_it(database, target):
    query = taught({"x": [0.0, 1.0], "c": ["u", "v"]}, "ab").export_sql(target)
    with pytest.raises(DATABASE_ERRORS, match=r"x.* holds no plain number or ISO date: 1,234.5"):
        database(query, {"x": ["1,234.5"], "c": ["u"]})
    with pytest.raises(DATABASE_ERRORS, match="column"):
        database(query, {"x": [1.0]})
    if target != "sqlite":
        with pytest.raises(DATABASE_ERRORS, match="'c' holds a list"):
            database(query, {"x": [1.0], "c": [["u"]]})


def test_each_term_has_a_line():
    model = awkward_model("auto", "regression")
    lines = [
        line for line in model.export_sql("duckdb").splitlines() if line.startswith(("    + ", "    - "))
    ]
    assert len([line for line in lines if line != "    + (0"]) == model.n_active


def test_sqlite_parses_each_threshold_to_the_same_double():
    chance, database = random.Random(0), sqlite3.connect(":memory:")
    for value in (round(chance.uniform(0, 100), 6) for _ in range(20_000)):
        assert database.execute(f"SELECT {DIALECTS['sqlite'].number(value)}").fetchone() == (value,)
    database.close()


def export(model, target):
    return model.export_onnx() if target == "onnx" else model.export_sql(target)


@pytest.mark.parametrize(
    ("table", "labels", "spec", "targets", "name"),
    [
        ({"m": ["\u514d\u8d39", "ok"]}, "ab", {"text": ["m"]}, TARGETS, "\u514d\u8d39.* of field 'm'"),
        ({"m": ["\U0001f44d", "ok"]}, "ab", {"text": ["m"]}, TARGETS, "\U0001f44d"),
        ({"m": ["\u03c9\u03c2", "ok"]}, "ab", {"text": ["m"]}, TARGETS, "\u03c9\u03c2"),
        (
            {"m": ["long" * 9, "ok"]},
            "ab",
            {"text": ["m"], "limits": Limits(name_length=16)},
            TARGETS,
            "longlong",
        ),
        ({"tags": [["1"], ["x"]]}, "ab", {}, TARGETS, "'tags' has the categories '1' only inside a list"),
        ({"a": [0, 1], "A": [1, 0]}, "ab", {}, ["sqlite", "duckdb"], "'A' and 'a'"),
        ({"x": [0, 1]}, "aA", {}, ["sqlite", "duckdb"], "'p_a' and 'p_A'"),
        ({"x": [0, 1]}, ["a" * 62, "b"], {}, ["postgres"], "p_aaa.* to 63 bytes"),
        ({"x" * 63 + "a": [0, 1], "x" * 63 + "b": [1, 0]}, "ab", {}, ["postgres"], "cannot tell"),
        ({"c": ["a\0b", "c"]}, "ab", {}, DIALECTS, "a.x00b' holds a NUL"),
        ({"": [0, 1]}, "ab", {}, TARGETS, "''"),
        ({"prediction": [0, 1]}, "ab", {}, ["onnx"], "'prediction'"),
        ({"d": [date(2024, 1, 1), date(2024, 1, 9), "never"]}, "abc", {}, ["onnx"], "'d' mixes dates"),
        ({"x": [0, 0]}, "ab", {}, ["onnx"], "reads no field"),
        ({"x": []}, "", {}, TARGETS, "learned nothing"),
    ],
)
def test_what_a_target_cannot_express_is_refused_by_name(table, labels, spec, targets, name):
    model = taught(table, labels, **spec)
    for target in TARGETS:
        if target in targets:
            with pytest.raises(ExportError, match=name):
                export(model, target)
        else:
            assert export(model, target)


def test_onnx_has_an_input_for_each_active_field():
    model = awkward_model("auto", "many")
    graph = onnx.load_from_string(model.export_onnx())
    assert {value.name for value in graph.graph.input} == {term.field for term in model.active_features()}
    for value in graph.graph.input:
        assert [dim.dim_param or dim.dim_value for dim in value.type.tensor_type.shape.dim] == ["N", 1]
    assert [value.name for value in graph.graph.output] == ["prediction", "probabilities"]
    facts = {entry.key: entry.value for entry in graph.metadata_props}
    assert msgspec.json.decode(facts["classes"]) == model.classes


def test_without_the_extra_the_error_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "onnx", None)
    with pytest.raises(ExportError, match=r"sparsestream\[onnx\]"):
        taught({"x": [0, 1]}, "ab").export_onnx()
