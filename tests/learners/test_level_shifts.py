"""A regression target that moves to a new level, crossed with every learner."""

import numpy as np
import pytest

from learners import Model
from learners.registry import LEARNERS

SPECS = [
    *({"learner": name} for name in LEARNERS),
    {"learner": "reweighted-rda", "params": {"variant": "paper"}},
    {"max_features": 1},
]


@pytest.fixture(params=SPECS, ids=str)
def model(request):
    return Model({**request.param, "task": "regression"})


@pytest.mark.parametrize(("old", "new"), [(100, 25), (25, 100), (0, -1e6)])
def test_a_new_level_is_approached_and_not_passed(model, old, new):
    ways = []
    for i in range(400):
        model.learn_one({"n": i % 2}, (old if i < 100 else new) + i % 3 - 1)
        ways.append((model.predict_one({"n": 0}).prediction - old) / (new - old))
    assert 0 < ways[117] < 1
    assert -0.1 < min(ways[100:]) <= max(ways[100:]) < 1.15
    assert ways[-1] > 0.6


def test_effects_are_not_multiplied_when_the_unit_grows(model):
    generator = np.random.default_rng(0)
    rows = generator.normal(size=(1500, 2))
    targets = rows[:, 0] + np.where(np.arange(1500) < 1000, 100, 25)
    model.learn_many(rows[:1000], targets[:1000])
    for first in range(1000, 1500, 5):
        model.learn_many(rows[first : first + 5], targets[first : first + 5])
        low, high = (model.predict_one([side, 0.0]).prediction for side in (-1.0, 1.0))
        assert 0 < min(low, high) <= max(low, high) < 125
