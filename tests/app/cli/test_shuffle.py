import json

import numpy as np
import pytest

from app.cli.parcels import Parcel
from app.cli.shuffle import shuffled
from app.formats.table import Roles, Table
from learners.features.encoder import Coded

N_ROWS, RUN = 6000, 100
ROLES = Roles(["v"], [0], None, None)


def parcels():
    """Each row holds its own number: as a float in some runs, and coded in others."""
    for start in range(0, N_ROWS, RUN):
        numbers = np.arange(start, start + RUN)
        column = Coded.of(numbers) if start % 700 == 0 else numbers
        yield Parcel.of(Table(ROLES, {0: column}, np.column_stack([numbers, numbers])))


def order(parts):
    return np.concatenate([part.row_numbers for part in parts]).tolist()


@pytest.mark.parametrize("memory_bytes", [50_000, 4500])
def test_the_order_does_not_depend_on_the_memory_allowed(memory_bytes):
    parts = list(shuffled(parcels(), 0, memory_bytes))
    assert order(parts) == order(shuffled(parcels(), 0))
    assert [json.loads(str(value)) for part in parts for value in part.table["v"].to_pylist()] == order(parts)
    assert max(map(len, parts)) * 24 <= memory_bytes


def test_every_part_of_the_result_draws_evenly_from_the_whole():
    found = order(shuffled(parcels(), 0))
    assert sorted(found) == list(range(N_ROWS))
    counts = np.histogram2d(range(N_ROWS), found, bins=10)[0]
    # Chi-squared with 81 degrees of freedom.
    assert 45 < ((counts - 60) ** 2 / 60).sum() < 130
    assert found != order(shuffled(parcels(), 1))
