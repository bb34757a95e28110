"""Columns, from text or from Arrow, as rows to learn from or to predict."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from app.formats.errors import ReadError, TooLarge
from app.formats.rows import Parsed, Reading, Rows, placed
from learners.core.arrays import Counts
from learners.errors import InputError, quoted
from learners.features.encoder import Coded, Column, Encoder

_MOST_COLUMNS = 100_000


@dataclass(frozen=True)
class Roles:
    """What a table's columns are for, by position. Columns without a role are not read."""

    names: Sequence[str]
    fields: list[int]
    label: int | None
    weight: int | None

    @classmethod
    def assign(cls, names: Sequence[str], label: int | None, weight: int | None, reading: Reading) -> Self:
        """Columns without a name are left out."""
        fields = [position for position, name in enumerate(names) if name and position not in (label, weight)]
        seen = {names[position] for position in (label, weight) if position is not None}
        for position in fields:
            if names[position] in seen:
                raise ReadError(f"two columns are named {quoted(names[position])}; rename one")
            seen.add(names[position])
        reading.name_fields([names[position] for position in fields])
        if not reading.labelled:
            label = weight = None
        elif label is not None:
            reading.layout["label"] = names[label]
        drops = reading.nesting.drops
        return cls(names, [position for position in fields if not drops(names[position])], label, weight)

    @property
    def used(self) -> list[int]:
        return [*self.fields, *(position for position in (self.label, self.weight) if position is not None)]

    def are_numbers_wanted(self, position: int, reading: Reading) -> bool:
        """False for classes, categories and text, whose exact spelling matters."""
        if position == self.label:
            return reading.spec.task == "regression"
        return position == self.weight or not reading.nesting.use(self.names[position])


@dataclass
class Table(Rows):
    roles: Roles
    columns: Mapping[int, Column]
    places: Counts

    def take(self, rows: slice) -> Self:
        columns = {position: _take(column, rows) for position, column in self.columns.items()}
        return replace(self, columns=columns, places=self.places[rows])

    def _parse(self, encoder: Encoder) -> Parsed:
        roles, columns = self.roles, self.columns
        batch = encoder.table({roles.names[field]: columns[field] for field in roles.fields}, len(self))
        if roles.label is not None:
            try:
                encoder.labelled(
                    batch, columns[roles.label], None if roles.weight is None else columns[roles.weight]
                )
            except InputError as error:
                culprit = roles.weight if error.field == "weight" else roles.label
                error.field = roles.names[culprit or 0] or error.field
                raise
        return Parsed(batch, places=self.places)


def check_columns(n_columns: int) -> None:
    if n_columns > _MOST_COLUMNS:
        raise TooLarge(f"a table has at most {_MOST_COLUMNS} columns; send wider rows as libsvm or JSON")


def respelled(roles: Roles, columns: dict[int, Column], places: Counts, reading: Reading) -> Table:
    """The table of these columns, with plain spellings for their numbers and dates."""
    spelled = {
        position: column
        for position, column in columns.items()
        if isinstance(column, Coded) and roles.are_numbers_wanted(position, reading)
    }
    for position, column in spelled.items():
        reading.spelling.observe(roles.names[position], column.distinct)
    for position, column in spelled.items():
        respell: Callable[[str, object], object] = reading.spelling.respell
        if not {dict, list}.isdisjoint(map(type, column.distinct)):
            observe = partial(reading.nesting.changed, change=lambda f, v: reading.spelling.observe(f, (v,)))
            _each(column, roles.names[position], observe, places)
            respell = partial(reading.nesting.changed, change=respell)
        distinct = _each(column, roles.names[position], respell, places)
        if (
            all(value is None or type(value) in (float, bool) for value in distinct)
            and position in roles.fields
        ):
            columns[position] = np.array(distinct, np.float64)[column.codes]
        else:
            columns[position] = Coded(column.codes, distinct)
    return Table(roles, columns, places)


def _each(column: Coded, field: str, change: Callable[[str, object], object], places: Counts) -> list[object]:
    changed: list[object] = []
    try:
        for value in column.distinct:
            changed.append(change(field, value))
    except InputError as error:
        raise placed(error, places[np.argmax(column.codes == len(changed))]) from None
    return changed


def _take(column: Column, rows: slice) -> Column:
    if not isinstance(column, Coded):
        return column[rows]
    used, codes = np.unique(column.codes[rows], return_inverse=True)
    return Coded(codes, [column.distinct[code] for code in used.tolist()])
