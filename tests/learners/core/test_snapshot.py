"""Snapshots that cannot be trusted."""

import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from learners import Model, SnapshotError
from learners.core import snapshot


@pytest.fixture(scope="module")
def saved():
    model = Model()
    model.learn_many([{"a": i % 2, "b": f"c{i % 3}"} for i in range(40)], [i % 2 for i in range(40)])
    return model.save()


def test_foreign_damaged_and_newer_snapshots_are_refused_by_name(saved):
    for data, message in [
        (b"\x80\x04 a pickle, perhaps", "not a sparsestream snapshot"),
        (saved[:-1], "checksum"),
        (saved[:8] + struct.pack("<I", 99) + saved[12:], "format version 99"),
    ]:
        with pytest.raises(SnapshotError, match=message):
            Model.load(data)


json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=5,
)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.data(), json_values)
def test_any_json_part_of_a_snapshot_may_lie(saved, data, lie):
    reader = snapshot.unpack(saved)
    name = data.draw(st.sampled_from(sorted(reader._values)))
    try:
        model = Model.load(snapshot.pack({**reader._arrays, **reader._values, name: lie}))
    except SnapshotError:
        return
    seen = model.samples_seen
    model.learn_many([{"a": 1, "z": 2}] * 20, [model.classes[0]] * 20)
    assert model.samples_seen == seen + 20 and len(model.active_features()) == model.n_active
