"""The record of the active set's changes."""

import numpy as np

from learners import Model
from learners.observe import history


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
