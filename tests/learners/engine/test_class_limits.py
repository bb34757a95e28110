"""A new class against the limits."""

import numpy as np
import pytest

from learners import LimitError, Limits, Model


@pytest.mark.parametrize(
    ("limits", "message"),
    [({"classes": 3}, "classes limit of 3"), ({"weights": 20}, "weights limits allow 5")],
)
def test_a_class_past_a_limit_is_refused_and_changes_nothing(limits, message):
    model = Model(limits=Limits(**limits))
    model.learn_many(np.ones((3, 6)), [0, 1, 2])
    before = model.save()
    with pytest.raises(LimitError, match=message):
        model.learn_many(np.ones((2, 6)), [0, 3])
    assert model.save() == before


def test_a_new_class_makes_room_however_rows_are_cut():
    rows, labels = [{f"f{i}": 1} for i in range(31)], [0, 1] * 15 + [2]
    together, singly = Model(limits=Limits(weights=60)), Model(limits=Limits(weights=60))
    together.learn_many(rows, labels)
    for row, label in zip(rows, labels, strict=True):
        singly.learn_one(row, label)
    assert together.save() == singly.save() and together.n_features <= 20
