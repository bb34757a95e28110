import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from learners import SnapshotError
from learners.core import snapshot
from learners.core.learner import Samples
from learners.core.replay import Replay


def numbered_rows(lengths):
    """Row i has the target i, and the value i in slots 0, 1, and so on."""
    numbers = np.arange(len(lengths), dtype=float)
    slots = np.array([slot for length in lengths for slot in range(length)], np.int32)
    return Samples(np.cumsum([0, *lengths]), slots, np.repeat(numbers, lengths), numbers, numbers + 1)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.integers(0, 12), min_size=1, max_size=60),
    st.integers(1, 20),
    st.integers(50, 900),
    st.integers(1, 30),
)
def test_it_holds_the_latest_rows_that_fit_however_they_arrive(lengths, max_rows, max_bytes, cut):
    rows, replay = numbered_rows(lengths), Replay(max_rows, max_bytes, n_notes=2)
    for start in range(0, len(lengths), cut):
        replay.extend(rows.take(np.arange(start, min(start + cut, len(lengths)))))
    kept = list(range(len(lengths)))[-max_rows:]
    while len(kept) > 1 and sum(12 * lengths[row] + 40 for row in kept) > max_bytes:
        kept.pop(0)
    np.testing.assert_equal(tuple(replay.samples), tuple(rows.take(np.array(kept))))
    assert replay.notes.shape == (len(kept), 2)


def test_memory_grows_with_the_rows_and_then_stops():
    replay, rows = Replay(100, 2**30), numbered_rows([5] * 10)
    assert replay.ring.values.nbytes == 0
    for _ in range(200):
        replay.extend(rows)
    assert len(replay.ring.values) <= 2 * 100 * 5


def test_kept_features_are_renumbered():
    replay = Replay(10, 1000)
    replay.extend(numbered_rows([4, 1, 2]))
    replay.keep_features(np.array([1, 3], np.int32))
    assert [part.tolist() for part in replay.samples[:3]] == [[0, 2, 2, 3], [0, 1, 0], [0, 0, 2]]


def test_wider_notes_cost_the_oldest_rows():
    replay = Replay(10, 4 * 44, n_notes=1)
    replay.extend(numbered_rows([1] * 4))
    replay.set_notes(np.arange(12.0).reshape(4, 3))
    assert replay.notes[:, 0].tolist() == [6, 9]


def restored(**changes):
    source, copy = Replay(3, 1000), Replay(3, 1000)
    source.extend(numbered_rows([2, 0, 3]))
    copy.restore(snapshot.unpack(snapshot.pack({**source.dump(), **changes})), n_features=3, n_classes=3)
    return copy


def test_unknown_values_survive_a_dump():
    values = np.array([1, np.nan, 2, 3, np.nan])
    np.testing.assert_equal(restored(values=values).samples.values, values)


@pytest.mark.parametrize(
    "lie",
    [
        {"slots": np.array([0, 1, 0, 1, 3], np.int32)},
        {"slots": np.array([0, 1, 0, 1, 1], np.int32)},
        {"indptr": np.array([0, 3, 2, 5])},
        {"indptr": np.array([0, 2, 2, 4])},
        {"values": np.full(5, np.inf)},
        {"targets": np.array([0.0, 1, 3])},
        {"targets": np.array([0.0, 1, 1.5])},
        {"weights": np.array([1.0, 0, 1])},
        {"notes": np.zeros((3, 1))},
        {**numbered_rows([1] * 4)._asdict(), "targets": np.zeros(4), "notes": np.zeros((4, 0))},
    ],
)
def test_a_lying_dump_is_refused(lie):
    with pytest.raises(SnapshotError, match="inconsistent"):
        restored(**lie)
