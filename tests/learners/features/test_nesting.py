import random
from datetime import UTC, date, datetime, time, timedelta

import numpy as np
import pandas as pd
import pytest

from learners import InputError, LimitError, Limits, Model, Spec
from learners.features.batch import Batch
from learners.features.encoder import Encoder
from learners.features.values import Kind
from tests.learners.features.test_encoder import features


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ({"card": {"country": "FR", "bank": {"age": 3}}}, {"card.country=FR": 1, "card.bank.age": 3}),
        ({"v": [0.5, None, 2]}, {"v.0": 0.5, "v.1": None, "v.2": 2}),
        ({"v": np.array([[1, 2]]), "s": np.array(["a"])}, {"v.0.0": 1, "v.0.1": 2, "s=a": 1}),
        ({"items": [{"sku": "a"}, {"sku": "b"}]}, {"items.0.sku=a": 1, "items.1.sku=b": 1}),
        ({"a": {}, "b": [], "d": ["x", None]}, {"d=x": 1}),
        ([{"a": 1}], {"0.a": 1}),
        ({"c": [1, 2.0, 1]}, {"c=1": 1, "c=2": 1}),
        ({"c": {"zip": 7}, "t": {"body": "Hi"}, "i": {"a": 1}, "i.b": 1}, {"c.zip=7": 1, "t.body:hi": 1}),
        ({"a": "true", "b": "FALSE", "d": "yes"}, {"a": 1, "b": 0, "d=yes": 1}),
        ({"a": "06:00", "b": time(12), "d": "01:00:00+07:00"}, {"a": 0.25, "b": 0.5, "d": 0.75}),
        ({"a": timedelta(hours=36), "b": np.datetime64("1970-01-03")}, {"a": 1.5, "b": 2}),
    ],
)
def test_values(row, expected):
    assert features(row) == expected


def test_a_clash_of_names_is_refused():
    row = {"a.b": 1, "a": {"b": "x"}}
    for rows in ([row], pd.DataFrame([row])):
        with pytest.raises(InputError, match=r"two values are named 'a\.b'"):
            Model().learn_many(rows, [1])


def test_a_value_that_holds_itself_or_multiplies_a_long_name_is_refused():
    loop = {}
    loop["a"] = loop
    for row in (loop, {"n" * 1000: [0] * 20_000}):
        with pytest.raises(LimitError, match="nested too deeply, or holds too many"):
            Model().learn_one(row, 1)


def test_nested_rows_flat_rows_and_frames_give_one_model_that_speaks_in_dotted_names():
    chance = random.Random(0)
    values = [(chance.choice(["FR", "DE"]), chance.randrange(3), chance.random()) for _ in range(300)]
    nested = [{"card": {"country": c, "bin": b, "key": v}, "v": [v, 1 - v]} for c, b, v in values]
    flat = [{"card.country": c, "card.bin": b, "v.0": v, "v.1": 1 - v} for c, b, v in values]
    labels = [c == "FR" and v > 0.2 for c, _, v in values]
    spec = {"ignore": ["card"], "categorical": ["card.country", "card.bin"], "groups": {"vector": ["v"]}}
    models = [Model(spec) for _ in range(3)]
    for model, rows in zip(models, (nested, flat, pd.DataFrame(nested)), strict=True):
        model.learn_many(rows, labels)
    assert models[0].save() == models[1].save() == models[2].save()
    groups = {feature.field: feature.group for feature in models[0].active_features()}
    assert groups["card.country"] == "card.country" and groups.get("v.0", groups.get("v.1")) == "vector"
    assert models[0].predict_one(nested[0], explain=True).explanation.contributions[0].field == "card.country"
    assert "card.country" in {feature["field"] for feature in models[0].export()["features"]}


def test_long_identifiers_stay_apart_in_frames_and_matrices():
    ids = np.array([[2**60 + 1], [2**60 + 2]])
    for rows in (ids, pd.DataFrame(ids), ids.tolist()):
        model = Model({"categorical": ["0"]})
        model.learn_many(rows, [0, 1])
        assert model.n_features == 2


def test_dates_and_times_are_known_by_their_first_value_however_rows_are_cut():
    rows = [
        {"day": "2024-03-13", "n": 5, "at": None, "mixed": 3},
        {"day": date(2024, 3, 14), "at": "14:05", "mixed": datetime(2024, 1, 1, tzinfo=UTC)},
    ]
    whole, apart, framed = Model(), Model(), Model()
    whole.learn_many(rows, [0, 1])
    framed.learn_many(pd.DataFrame(rows), [0, 1])
    for label, row in enumerate(rows):
        apart.learn_one(row, label)
    for model in (whole, apart, framed, Model.load(whole.save())):
        assert model._engine.vocabulary.moments == {"day": Kind.DATE, "at": Kind.TIME}
    encoder = Encoder(Spec(), Limits())
    joined = Batch.concatenate([encoder.rows([{"n": 1}]), encoder.rows(rows)])
    assert Batch.from_bytes(joined.take([2, 0]).to_bytes()).kinds.tolist() == [1, 2, 1, 0]
