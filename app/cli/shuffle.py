"""A uniform shuffle of any number of rows in bounded memory.

Each row has a random key that depends only on the seed and on its number in the file, and the rows leave in
the order of their keys. Too many to sort in memory are dealt into temporary files by the keys' next bits.
"""

import io
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from typing import IO

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from app.cli.parcels import Parcel

_MEMORY_BYTES = 16 * 2**20
_BITS = 5
_N_PILES = 2**_BITS


def shuffled(
    parcels: Iterable[Parcel], seed: int, memory_bytes: int = _MEMORY_BYTES, depth: int = 1
) -> Iterator[Parcel]:
    held: list[Parcel] = []
    piles: list[IO[bytes]] = []
    size = 0
    with ExitStack() as files:
        for parcel in parcels:
            if held and size + parcel.table.nbytes > memory_bytes and depth * _BITS <= 64:
                piles = piles or [files.enter_context(tempfile.TemporaryFile()) for _ in range(_N_PILES)]
                _deal(held, piles, seed, depth)
                held, size = [], 0
            held.append(parcel)
            size += parcel.table.nbytes
        if piles:
            _deal(held, piles, seed, depth)
            held.clear()
            for pile in piles:
                yield from shuffled(_read(pile, parcel), seed, memory_bytes, depth + 1)
                pile.close()
        elif held:
            yield _sorted(held, seed)


def _keys(parcel: Parcel, seed: int) -> NDArray[np.uint64]:
    """SplitMix64 at each row's number. It is one to one, so no two keys tie."""
    keys = (parcel.row_numbers.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(
        seed
    )
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))


def _sorted(parcels: list[Parcel], seed: int) -> Parcel:
    whole = Parcel.join(parcels)
    return whole.take(np.argsort(_keys(whole, seed)))


def _deal(parcels: list[Parcel], piles: list[IO[bytes]], seed: int, depth: int) -> None:
    whole = _sorted(parcels, seed)
    numbers = (_keys(whole, seed) >> np.uint64(64 - depth * _BITS)) % np.uint64(_N_PILES)
    bounds = np.searchsorted(numbers, np.arange(_N_PILES + 1)).tolist()
    for pile, (start, stop) in zip(piles, pairwise(bounds), strict=True):
        if start < stop:
            # A stream each, because a column's type can differ from one to the next.
            with pa.ipc.new_stream(pile, whole.table.schema) as writer:
                writer.write_table(whole.table[start:stop])


def _read(pile: IO[bytes], like: Parcel) -> Iterator[Parcel]:
    end = pile.seek(0, io.SEEK_END)
    pile.seek(0)
    while pile.tell() < end:
        yield replace(like, table=pa.ipc.open_stream(pile).read_all())
