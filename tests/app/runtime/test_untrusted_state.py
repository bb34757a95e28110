"""Stored bytes that lie are refused, or else make a model that still works."""

import struct
import zlib
from contextlib import suppress
from functools import cache

import msgspec
import numpy as np
import pytest
import safetensors.numpy
from hypothesis import given, settings
from hypothesis import strategies as st

from app.runtime.entries import Entry, Update
from app.runtime.receipts import Receipts
from app.runtime.state import ModelState
from app.store.errors import Unreadable
from learners import Limits, SnapshotError, Spec
from learners.core import snapshot
from learners.engine import Engine
from learners.features.batch import Batch
from learners.registry import PARAMS
from tests.app.serving import samples

SEEDED = settings(max_examples=120, derandomize=True, deadline=None, database=None)
ODD_NUMBERS = [-1, 0, 1, 2, 3, 1000, 2**31 - 1]
ODD_VALUES = [*ODD_NUMBERS, 2**70, 0.5, None, True, "x", [], [0], ["a", "a"], {}]


def batch_for(engine):
    rows = samples(60)
    labels = [row["y"] if i % 5 else "third" for i, row in enumerate(rows)]
    return engine.encoder.labelled(engine.encoder.rows([row["x"] for row in rows]), labels)


@cache
def trained(learner):
    state = ModelState(Engine(Spec.parse({"learner": learner}), Limits()), Receipts(10))
    state.apply(Update(b"", b"key", b"digest"), batch_for(state.engine), 1.0)
    return state.pack()


def lie(data, original):
    """One array or value changed, under a checksum that matches."""
    arrays = safetensors.numpy.load(original[16:])
    values = msgspec.json.decode(arrays.pop("json").tobytes())
    name = data.draw(st.sampled_from(sorted([*arrays, *values])))
    if name in values:
        values[name] = data.draw(st.sampled_from(ODD_VALUES))
    elif arrays[name].size and data.draw(st.booleans()):
        arrays[name] = array = arrays[name].copy()
        odd = np.array(data.draw(st.sampled_from(ODD_NUMBERS))).astype(array.dtype)
        array.reshape(-1)[data.draw(st.integers(0, array.size - 1))] = odd
    else:
        changes = [lambda a: a[1:], lambda a: np.concatenate([a, a]), np.transpose, np.ravel, np.float32]
        with np.errstate(all="ignore"):
            arrays[name] = np.ascontiguousarray(data.draw(st.sampled_from(changes))(arrays[name]))
    body = safetensors.numpy.save({**arrays, "json": np.frombuffer(msgspec.json.encode(values), np.uint8)})
    return original[:12] + struct.pack("<I", zlib.crc32(body)) + body


@pytest.mark.parametrize("learner", PARAMS)
@SEEDED
@given(data=st.data())
def test_a_snapshot_that_lies_is_refused_or_harmless(learner, data):
    try:
        state = ModelState.restore(snapshot.unpack(lie(data, trained(learner))))
    except SnapshotError:
        return
    batch, before = batch_for(state.engine), state.engine.samples_seen
    assert state.apply(Update(b""), batch, 2.0).samples_seen == before + len(batch)
    assert len(state.engine.predictor.predict(batch, explain=True)) == len(batch)
    assert state.engine.sparsity().n_active == state.summary("m").info.n_active


@SEEDED
@given(data=st.data())
def test_any_changed_byte_of_an_entry_is_noticed(data):
    entry = Entry(1.5, [Update(b"rows", b"key", b"digest"), Update(None)])
    body = bytearray(entry.encode())
    assert Entry.decode(bytes(body)) == entry
    body[data.draw(st.integers(0, len(body) - 1))] ^= data.draw(st.integers(1, 255))
    with pytest.raises(Unreadable):
        Entry.decode(bytes(body[: data.draw(st.integers(0, len(body)))]))


@SEEDED
@given(data=st.data())
def test_a_stored_batch_that_lies_is_refused_or_harmless(data):
    engine = Engine(Spec.parse({}), Limits())
    stored = bytearray(batch_for(engine).take([0, 1, 2]).to_bytes())
    stored[data.draw(st.integers(0, len(stored) - 1))] ^= data.draw(st.integers(1, 255))
    with suppress(SnapshotError):
        engine.apply(Batch.from_bytes(bytes(stored)))
        assert engine.samples_seen == 3
        assert np.isfinite(engine.learner.weights).all()
