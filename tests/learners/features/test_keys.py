import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from learners.features.keys import Keys

TEXTS = st.lists(st.text("ab\0ß😀" + "\ud83d\ude00"[:1], max_size=3), max_size=30)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.lists(TEXTS, max_size=6), TEXTS)
def test_keys_agree_with_a_dict(additions, wanted):
    keys, slots = Keys(), {}
    for addition in additions:
        keys.extend(addition)
        for key in addition:
            slots.setdefault(key, len(slots))
        assert keys.find(wanted).tolist() == [slots.get(key, -1) for key in wanted]
    assert list(keys) == [keys[slot] for slot in range(len(keys))] == list(slots)
    assert keys[1::2] == list(slots)[1::2]
    with pytest.raises(IndexError):
        keys[len(slots)]


def test_a_reader_finds_every_key_that_was_there_while_more_are_added():
    names = [f"word{number}" for number in range(60_000)]
    keys = Keys(names[:100])

    def add():
        for first in range(100, len(names), 100):
            keys.extend(names[first : first + 100])

    adding = threading.Thread(target=add)
    adding.start()
    while True:
        size, found = len(keys), keys.find(names[::50])
        places = np.arange(0, len(names), 50)
        assert ((found == places) | ((found == -1) & (places >= size))).all()
        if size == len(names):
            break
    adding.join()
    assert list(keys) == names
