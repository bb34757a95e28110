"""The features' keys in the order of their slots, in a fifth of the memory that a list and a dict would take.

The keys lie end to end as UTF-8, and an open-addressing hash table leads from a key to its slot.

>>> keys = Keys(["amount", "größe"])
>>> keys.find(["größe", "age"]).tolist(), keys[0]
([1, -1], 'amount')
"""

import secrets
from collections.abc import Iterator, Sequence
from typing import NamedTuple, overload

import numpy as np
from numpy.typing import NDArray

from learners.core.arrays import Counts, Slots, with_room
from learners.core.jit import kernel

_Bytes = NDArray[np.uint8]
_CODEC = ("utf-8", "surrogatepass")
_KEYS_AT_ONCE = 4096
_MIXER, _SHIFT = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)


class _Table(NamedTuple):
    text: _Bytes
    starts: Counts
    buckets: Slots
    """A slot plus 1, or 0. They are a power of two, and at most half are taken."""
    size: int
    seed: int
    """Random, so that nobody can choose keys that collide."""


class Keys(Sequence[str]):
    """It only grows. Other threads may read it meanwhile, and see it as it was before or after."""

    def __init__(self, keys: Sequence[str] = ()) -> None:
        self._table = _Table(
            np.zeros(0, np.uint8), np.zeros(1, np.int64), _buckets(0), 0, secrets.randbits(63)
        )
        self.extend(keys)

    def __len__(self) -> int:
        return self._table.size

    @overload
    def __getitem__(self, slot: int) -> str: ...
    @overload
    def __getitem__(self, slot: slice) -> list[str]: ...
    def __getitem__(self, slot: int | slice) -> str | list[str]:
        text, starts, _, size, _ = self._table
        if isinstance(slot, slice):
            return self.take(np.arange(*slot.indices(size)))
        slot = range(size)[slot]
        return str(text.data[starts[slot] : starts[slot + 1]], *_CODEC)

    def __iter__(self) -> Iterator[str]:
        for first in range(0, len(self), _KEYS_AT_ONCE):
            yield from self[first : first + _KEYS_AT_ONCE]

    def __contains__(self, key: object) -> bool:
        return isinstance(key, str) and bool(self.find((key,))[0] >= 0)

    def take(self, slots: Slots | Counts) -> list[str]:
        text, starts = self._table.text.data, self._table.starts
        bounds = zip(starts[slots].tolist(), starts[slots + 1].tolist(), strict=True)
        return [str(text[start:end], "utf-8", "surrogatepass") for start, end in bounds]

    def find(self, keys: Sequence[str]) -> Slots:
        """The slot of each, or -1."""
        return _probe(*self._table, *_encoded(keys), False)

    def extend(self, keys: Sequence[str]) -> None:
        """Each that is new gets the next slot."""
        if not len(keys):
            return
        text, starts, buckets, size, seed = self._table
        encoded, lengths = _encoded(keys)
        text, starts = with_room(text, starts[size] + len(encoded)), with_room(starts, size + len(keys) + 1)
        if 2 * (size + len(keys)) > len(buckets):
            buckets = _buckets(size + len(keys))
            _probe(
                text,
                starts,
                buckets,
                0,
                seed,
                text[: starts[size]].tobytes(),
                np.diff(starts[: size + 1]),
                True,
            )
        slots = _probe(text, starts, buckets, size, seed, encoded, lengths, True)
        self._table = _Table(text, starts, buckets, max(size, int(slots.max()) + 1), seed)


def _buckets(n_keys: int) -> Slots:
    return np.zeros(2 << max(n_keys - 1, 0).bit_length(), np.int32)


def _encoded(keys: Sequence[str]) -> tuple[bytes, Counts]:
    """End to end, and the length of each in bytes."""
    joined = "".join(keys)
    parts = keys if joined.isascii() else [key.encode(*_CODEC) for key in keys]
    return joined.encode(*_CODEC), np.fromiter(map(len, parts), np.int64, len(keys))


@kernel
def _probe(
    text: _Bytes,
    starts: Counts,
    buckets: Slots,
    size: int,
    seed: int,
    wanted: bytes,
    lengths: Counts,
    add: bool,
) -> Slots:
    slots, first, last_bucket = np.empty(len(lengths), np.int32), 0, len(buckets) - 1
    for place in range(len(lengths)):
        length, mixed = lengths[place], np.uint64(seed)
        for i in range(length):
            mixed = (mixed ^ (mixed >> _SHIFT) ^ np.uint64(wanted[first + i])) * _MIXER
        bucket = np.int64(mixed >> _SHIFT) & last_bucket
        slot = buckets[bucket] - 1
        while slot >= 0:
            # A slot from `size` on is being added by another thread.
            if slot < size and starts[slot + 1] - starts[slot] == length:
                start, i = starts[slot], 0
                while i < length and text[start + i] == wanted[first + i]:
                    i += 1
                if i == length:
                    break
            bucket = (bucket + 1) & last_bucket
            slot = buckets[bucket] - 1
        if add and slot < 0:
            slot, size = size, size + 1
            for i in range(length):
                text[starts[slot] + i] = wanted[first + i]
            starts[size], buckets[bucket] = starts[slot] + length, size
        slots[place], first = slot, first + length
    return slots
