"""Field names survive saving."""

import numpy as np

from learners import Model


def test_numpy_field_names_can_be_saved():
    model = Model()
    model.learn_one(dict.fromkeys(np.array(["a", "b"]), 1.0), "x")
    assert Model.load(model.save()).n_features == 2


def test_a_long_vocabulary_is_saved_whole():
    row = {f'f"{number}],': 1 for number in range(10_000)}
    model = Model({"learner": "reweighted-rda"})
    model.learn_one(row, "a")
    loaded = Model.load(model.save())
    loaded.learn_one(row, "b")
    assert loaded.n_features == Model.load(model.save()).n_features == len(row)
