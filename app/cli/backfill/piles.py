"""A shuffle in two steps: each part is dealt into hands, and hands from many parts make a pile.

A pile is then a fair sample of all the data, however the files are sorted, and small enough for one task.
"""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from learners.features.batch import Batch
from learners.features.labels import class_key

Hand = list[bytes]
"""Compressed batches. They wait on the workers, which move them to disk when memory is short."""

_PILE_VALUES = 2**24
_USUAL_HANDS, _MOST_HANDS = 32, 64
_FEWEST_PARTS_MIXED = 16
_SIZE_BYTES = 8


@dataclass
class Pile:
    batch: Batch

    def __sizeof__(self) -> int:
        """Dask places and spills by this."""
        batch = self.batch
        arrays = (batch.indptr, batch.columns, batch.values, batch.targets, batch.weights, batch.kinds)
        return sum(array.nbytes for array in arrays) + sum(map(sys.getsizeof, batch.names))


def hands_per_part(k: int) -> int:
    """The piles must come out as a multiple of k, but each hand costs the scheduler a task."""
    if k > _MOST_HANDS:
        return math.ceil(k / math.ceil(k / _MOST_HANDS))
    return k << max(math.ceil(math.log2(_USUAL_HANDS / k)), 0)


def plan(n_parts: int, n_values: int, k: int, seed: int) -> list[list[tuple[int, int]]]:
    """For each pile in the order of learning, its hands as (part, hand)."""
    n_hands = hands_per_part(k)
    n_piles = n_hands
    while n_piles % (2 * k) == 0 and n_values <= _PILE_VALUES * n_piles // 2:
        n_piles //= 2
    # Past that, a pile takes one part from each run of `step` neighbours.
    least = math.ceil(k / n_hands)
    step = min(math.ceil(n_values / (_PILE_VALUES * n_hands)), max(n_parts // _FEWEST_PARTS_MIXED, 1))
    step = least * math.ceil(max(step, 1) / least)
    generator = np.random.default_rng([seed, 1])
    piles: list[list[tuple[int, int]]] = [[] for _ in range(n_piles * step)]
    for hand in range(n_hands):
        for first in range(0, n_parts, step):
            for part, place in zip(range(first, n_parts), generator.permutation(step).tolist(), strict=False):
                piles[hand % n_piles * step + place].append((part, hand))
    return [piles[number] for number in generator.permutation(len(piles)).tolist() if piles[number]]


def packed(batch: Batch) -> bytes:
    data = batch.to_bytes()
    return len(data).to_bytes(_SIZE_BYTES, "little") + bytes(pa.compress(data, "lz4", asbytes=True))


def make_pile(seed: Sequence[int], *hands: Hand) -> Pile:
    """A task."""
    whole = with_distinct_labels(Batch.concatenate([_unpacked(data) for hand in hands for data in hand]))
    return Pile(whole.take(np.random.default_rng(seed).permutation(len(whole))))


def with_distinct_labels(batch: Batch) -> Batch:
    """Joined batches list their labels again and again."""
    numbers: dict[str, int] = {}
    codes = [numbers.setdefault(class_key(label), len(numbers)) for label in batch.labels]
    if len(numbers) == len(codes):
        return batch
    labels = tuple(batch.labels[first] for first in np.unique(codes, return_index=True)[1].tolist())
    return replace(batch, labels=labels, targets=np.array(codes, np.float64)[batch.targets.astype(np.intp)])


def _unpacked(data: bytes) -> Batch:
    size, view = int.from_bytes(data[:_SIZE_BYTES], "little"), memoryview(data)
    return Batch.from_bytes(memoryview(pa.decompress(view[_SIZE_BYTES:], size, "lz4")))
