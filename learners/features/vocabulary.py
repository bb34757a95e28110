"""Which features a model knows, and the slot and group of each."""

from collections import Counter
from collections.abc import Sequence
from itertools import repeat

import numpy as np

from learners.core.arrays import Slots, with_room
from learners.core.snapshot import State, StateReader
from learners.errors import quoted
from learners.features.names import SEPARATOR, field_of, is_indicator
from learners.features.schema import Schema

_IDENTIFIER_AFTER = 200
_LONG_TEXT_WORDS = 8


class Vocabulary:
    def __init__(self, spec: Schema, *, with_groups: bool = False) -> None:
        self.keys: list[str] = []
        self._slots: dict[str, int] = {}
        self._spec = spec
        self._named_groups = {field: name for name, fields in spec.groups.items() for field in fields}
        self._with_groups = with_groups
        self._group_numbers: dict[tuple[bool, str], int] = {}
        self._groups: Slots = np.zeros(0, np.int32)
        self._indicators: Counter[str] = Counter()
        self._last_lookup: tuple[tuple[str, ...], Slots] = ((), np.zeros(0, np.int32))

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def groups(self) -> Slots:
        """Each slot's group number; empty unless `with_groups`."""
        return self._groups[: len(self.keys)]

    def group_name(self, field: str) -> str:
        return self._named_groups.get(field, field)

    def fields(self) -> list[str]:
        numeric = [key for key in self.keys if SEPARATOR not in key and key not in self._indicators]
        return [*numeric, *self._indicators]

    def knows_field(self, field: str) -> bool:
        return field in self._slots or field in self._indicators

    def lookup(self, names: tuple[str, ...]) -> Slots:
        """The slot of each name, or -1. Streams repeat their names, so the last answer is kept."""
        last_names, slots = self._last_lookup
        if names is not last_names and names != last_names:
            slots = np.fromiter(map(self._slots.get, names, repeat(-1)), np.int32, len(names))
        self._last_lookup = (names, slots)
        return slots

    def add(self, names: tuple[str, ...], columns: list[int], samples: list[int]) -> list[str]:
        """Give the next slots to these of `names`, first seen in these samples. Returns warnings."""
        self.lookup(names)[columns] = np.arange(len(self), len(self) + len(columns))
        keys = [str(names[column]) for column in columns]  # NumPy's strings could not be saved.
        self._extend(keys)
        return [warning for warning in map(self._register, keys, samples) if warning]

    def replace(self, keys: list[str]) -> None:
        """Know just these features, in this order."""
        self.keys, self._slots, self._group_numbers = [], {}, {}
        self._groups = np.zeros(0, np.int32)
        self._last_lookup = ((), np.zeros(0, np.int32))
        self._indicators = Counter(field_of(key) for key in keys if SEPARATOR in key)
        self._extend(keys)

    def subset(self, slots: Sequence[int]) -> "Vocabulary":
        subset = Vocabulary(self._spec)
        subset.replace([self.keys[slot] for slot in slots])
        return subset

    def dump(self) -> State:
        return {"keys": self.keys}

    def restore(self, state: StateReader) -> None:
        keys = state.value("keys", list[str])
        self.replace(keys)
        state.require(len(self._slots) == len(keys), "keys", "names a feature twice")

    def _extend(self, keys: list[str]) -> None:
        first = len(self.keys)
        self.keys += keys
        self._slots.update(zip(keys, range(first, len(self.keys)), strict=True))
        if self._with_groups:
            self._groups = with_room(self._groups, len(self.keys))
            self._groups[first : len(self.keys)] = [self._group_number(field_of(key)) for key in keys]

    def _group_number(self, field: str) -> int:
        group = (field in self._named_groups, self.group_name(field))
        return self._group_numbers.setdefault(group, len(self._group_numbers))

    def _register(self, key: str, sample: int) -> str | None:
        if not is_indicator(key):
            return _mixed_field(key) if key in self._indicators else self._other_case(key, sample)
        field, _, token = key.partition(SEPARATOR)
        self._indicators[field] += 1
        count = self._indicators[field]
        if field in self._spec.text or field in self._spec.categorical:
            return None
        if count == 1 and field in self._slots:
            return _mixed_field(field)
        if count <= _IDENTIFIER_AFTER and len(token.split(maxsplit=_LONG_TEXT_WORDS)) > _LONG_TEXT_WORDS:
            return (
                f"field {quoted(field)} holds long text, and each whole text becomes one category; "
                "list it under `text` to learn from its words"
            )
        if count == _IDENTIFIER_AFTER and sample <= 1.1 * count:
            return (
                f"field {quoted(field)} has a new value in almost every row, like an identifier; "
                "list it under `ignore`, or under `text` if it holds words"
            )
        return self._other_case(field, sample) if count == 1 else None

    def _other_case(self, field: str, sample: int) -> str | None:
        """Fields of the first sample are taken as meant, however alike."""
        for twin in (field.lower(), field.upper(), field.title()) if sample > 1 else ():
            if twin != field and self.knows_field(twin):
                return f"the new field {quoted(field)} differs from {quoted(twin)} only by letter case"
        return None


def _mixed_field(field: str) -> str:
    return (
        f"field {quoted(field)} carries both numbers and other strings, which are learned as separate "
        "features; send null for unknown values, or list it under `categorical`"
    )
