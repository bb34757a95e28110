"""Which features a model knows, and the slot and group of each."""

from collections import Counter
from itertools import chain

import numpy as np

from learners.core.arrays import Slots, with_room
from learners.core.snapshot import State, StateReader
from learners.errors import quoted
from learners.features import doubts
from learners.features.batch import Batch
from learners.features.keys import Keys
from learners.features.names import SEPARATOR, field_of, is_indicator, positional_width
from learners.features.nesting import Nesting, enclosing
from learners.features.schema import Schema
from learners.features.values import LONGEST_EXACT, Kind

_IDENTIFIER_AFTER = 200
_LONG_TEXT_WORDS = 8
_ENOUGH_UNITS = 3
_MOST_DOUBTS = 5


class Vocabulary:
    def __init__(self, spec: Schema, *, with_groups: bool = False) -> None:
        self.keys = Keys()
        self.moments: dict[str, Kind] = {}
        """The features that began as a date or as a time of day, by key."""
        self._spec = spec
        self._nesting = Nesting(spec)
        self._named_groups = {field: name for name, fields in spec.groups.items() for field in fields}
        self._with_groups = with_groups
        self._group_numbers: dict[tuple[bool, str], int] = {}
        self._groups: Slots = np.zeros(0, np.int32)
        self._indicators: Counter[str] = Counter()
        self._capitalised: dict[str, str] = {}
        """The fields that case folding changes, by what it makes of them."""
        self._units: Counter[str] = Counter()
        self._last_doubts: tuple[tuple[str, ...], int, dict[int, str]] = ((), 0, {})
        self._last_lookup: tuple[tuple[str, ...], Slots] = ((), np.zeros(0, np.int32))

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def groups(self) -> Slots:
        """Each slot's group number; empty unless `with_groups`."""
        return self._groups[: len(self.keys)]

    def group_name(self, field: str) -> str:
        group = self._named_group(field)
        return field if group is None else group

    def fields(self) -> list[str]:
        numeric = [key for key in self.keys if SEPARATOR not in key and key not in self._indicators]
        return [*numeric, *self._indicators]

    def knows_field(self, field: str) -> bool:
        return field in self._indicators or field in self.keys

    def positional_width(self) -> int:
        """How many columns without names the model has learned from; 0 if any field has a name."""
        return positional_width(chain(self.keys, self._spec.ignore))

    def misread(self, batch: Batch) -> dict[int, tuple[str, ...]]:
        """Warnings, by row, of values that miss a known field by their letter case or by their type.

        Ask only if the batch holds a feature without a slot. It may run while another thread learns.
        """
        names, size, found = self._last_doubts
        if size != len(self) or (names is not batch.names and names != batch.names):
            size, unknown = len(self), np.flatnonzero(self.keys.find(batch.names) < 0).tolist()
            found = {column: doubt for column in unknown if (doubt := self._doubt(batch.names[column]))}
            self._last_doubts = (batch.names, size, found)
        if not found:
            return {}
        columns = batch.explicit_columns()
        entries = np.flatnonzero(np.isin(columns, list(found)) & (np.abs(batch.values) > 0))
        rows = np.searchsorted(batch.indptr, entries, side="right") - 1
        warnings: dict[int, dict[str, None]] = {}
        for row, column in zip(rows.tolist(), columns[entries].tolist(), strict=True):
            warnings.setdefault(row, {})[found[column]] = None
        return {row: tuple(texts)[:_MOST_DOUBTS] for row, texts in warnings.items()}

    def lookup(self, names: tuple[str, ...]) -> Slots:
        """The slot of each name, or -1. Streams repeat their names, so the last answer is kept."""
        last_names, slots = self._last_lookup
        if names is not last_names and names != last_names:
            slots = self.keys.find(names)
        self._last_lookup = (names, slots)
        return slots

    def add(self, names: tuple[str, ...], columns: list[int], samples: list[int]) -> list[str]:
        """Give the next slots to these of `names`, first seen in these samples. Returns warnings."""
        self.lookup(names)[columns] = np.arange(len(self), len(self) + len(columns))
        keys = [str(names[column]) for column in columns]  # NumPy's strings could not be saved.
        self._extend(keys)
        return [warning for warning in map(self._register, keys, samples) if warning]

    def note_first_values(self, batch: Batch, rows: list[int], columns: list[int]) -> list[str]:
        """Look at what the features just added first held: in these rows, which ascend. Returns warnings."""
        numeric = [pair for pair in zip(rows, columns, strict=True) if SEPARATOR not in batch.names[pair[1]]]
        values = batch.values[batch.indptr[rows[0]] : batch.indptr[rows[-1] + 1]]
        if numeric and not len(batch.kinds) and not (np.abs(values) >= LONGEST_EXACT).any():
            numeric = [pair for pair in numeric if doubts.is_telling(batch.names[pair[1]])]
        if not numeric:
            return []
        entries, warnings = batch.entries(*zip(*numeric, strict=True)), []
        for (_, column), entry in zip(numeric, entries.tolist(), strict=True):
            key, kind = str(batch.names[column]), Kind(batch.kinds[entry] if len(batch.kinds) else 0)
            if kind in (Kind.DATE, Kind.TIME):
                self.moments[key] = kind
            elif warning := doubts.of_first_number(key, float(batch.values[entry]), kind):
                warnings.append(warning)
        return warnings

    def replace(self, keys: list[str]) -> None:
        """Know just these features, in this order."""
        self.keys, self._group_numbers = Keys(), {}
        self._groups = np.zeros(0, np.int32)
        self._last_lookup = ((), np.zeros(0, np.int32))
        self._indicators = Counter(field_of(key) for key in keys if SEPARATOR in key)
        self._capitalised, self._units, self._last_doubts = {}, Counter(), ((), 0, {})
        self._extend(keys)
        self.moments = {key: kind for key, kind in self.moments.items() if key in self.keys}

    def subset(self, slots: Slots) -> "Vocabulary":
        subset = Vocabulary(self._spec)
        subset.moments = self.moments
        subset.replace(self.keys.take(slots))
        return subset

    def dump(self) -> State:
        return {"keys": list(self.keys), "moments": dict(sorted(self.moments.items()))}

    def restore(self, state: StateReader) -> None:
        keys = state.value("keys", list[str])
        self.moments = state.value("moments", dict[str, Kind]) if state.version > 1 else {}
        self.replace(keys)
        state.require(len(self.keys) == len(keys), "keys", "names a feature twice")

    def _extend(self, keys: list[str]) -> None:
        first = len(self.keys)
        self.keys.extend(keys)
        fields = (field_of(key) for key in keys if not key.isascii() or key != key.lower())
        for field in fields:
            if (folded := field.casefold()) != field:
                self._capitalised.setdefault(folded, field)
        if self._with_groups:
            self._groups = with_room(self._groups, first + len(keys))
            self._groups[first : first + len(keys)] = [self._group_number(field_of(key)) for key in keys]

    def _named_group(self, field: str) -> str | None:
        named = self._named_groups
        if named and field not in named and self._spec.reading > 1:
            return next((named[outer] for outer in enclosing(field) if outer in named), None)
        return named.get(field)

    def _group_number(self, field: str) -> int:
        group = (self._named_group(field) is not None, self.group_name(field))
        return self._group_numbers.setdefault(group, len(self._group_numbers))

    def _register(self, key: str, sample: int) -> str | None:
        if not is_indicator(key):
            return doubts.mixed(key) if key in self._indicators else self._other_case(key, sample)
        field, _, token = key.partition(SEPARATOR)
        self._indicators[field] += 1
        count = self._indicators[field]
        if count > _IDENTIFIER_AFTER or self._nesting.use(field):
            return None
        if count == 1 and field in self.keys:
            return doubts.mixed(field)
        if self._units[field] >= _ENOUGH_UNITS:
            return None
        if evidence := doubts.unit_evidence(token[1:]):
            self._units[field] += evidence
            if self._units[field] >= _ENOUGH_UNITS:
                return doubts.unit(field, token[1:])
        elif self._units:
            self._units.pop(field, None)
        if len(token.split(maxsplit=_LONG_TEXT_WORDS)) > _LONG_TEXT_WORDS:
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
        if sample > 1 and (twin := self._twin(field)):
            return f"the new field {quoted(field)} differs from {quoted(twin)} only by letter case"
        return None

    def _twin(self, field: str) -> str | None:
        """A known field that differs from this one only by letter case."""
        folded = field.casefold()
        twins = (self._capitalised.get(folded, folded), folded)
        return next((twin for twin in twins if twin != field and self.knows_field(twin)), None)

    def _doubt(self, key: str) -> str | None:
        """What may be wrong with a key that has no slot."""
        field, is_string, _ = key.partition(SEPARATOR)
        if field in self._indicators:
            return None if is_string else doubts.number_for_string(field)
        if is_string and field in self.keys:
            return doubts.string_for_number(field)
        return (twin := self._twin(field)) and doubts.other_case(field, twin)
