"""The replies to a model's latest requests with an Idempotency-Key. They are part of its state."""

from collections import OrderedDict
from typing import Self

import msgspec
import numpy as np

from learners.core.snapshot import State, StateReader


class Receipt(msgspec.Struct, array_like=True, gc=False, omit_defaults=True):
    """`unknown` is the update's own."""

    digest: bytes
    accepted: int
    samples_seen: int
    version: int
    warnings: tuple[str, ...]
    unknown: bytes = b""


class Receipts:
    def __init__(self, window: int) -> None:
        self._window = window
        self._by_key: OrderedDict[bytes, Receipt] = OrderedDict()

    def get(self, key: bytes) -> Receipt | None:
        return self._by_key.get(key)

    def add(self, key: bytes, receipt: Receipt) -> None:
        self._by_key[key] = receipt
        self.resize(self._window)

    def resize(self, window: int) -> None:
        self._window = window
        while len(self._by_key) > window:
            self._by_key.popitem(last=False)

    def dump(self) -> State:
        packed = msgspec.msgpack.encode(self._by_key)
        return {"window": self._window, "by_key": np.frombuffer(packed, np.uint8)}

    @classmethod
    def restore(cls, state: StateReader) -> Self:
        receipts = cls(state.count("window"))
        try:
            packed = state.array("by_key", np.uint8, (None,)).data
            receipts._by_key.update(msgspec.msgpack.decode(packed, type=dict[bytes, Receipt]))
        except (msgspec.DecodeError, ValueError, RecursionError):
            state.require(False, "by_key", "cannot be read")
        return receipts
