"""Samples as users hold them (mappings, matrices, columns) to a `Batch`. It needs no model state."""

import math
import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from learners.core.arrays import Floats
from learners.core.limits import MAX_MAGNITUDE, MAX_WEIGHT, Limits
from learners.errors import InputError, LimitError, quoted
from learners.features.batch import DENSE, Batch
from learners.features.columns import Coded, Column, side_by_side
from learners.features.labels import read_label, read_target, read_weight
from learners.features.names import SEPARATOR
from learners.features.nesting import SCALARS, Nesting
from learners.features.schema import Schema
from learners.features.values import (
    Features,
    Marked,
    categorical_features,
    plain_features,
    read_number,
    require_unicode,
    text_features,
)
from learners.results import Label

__all__ = ["Coded", "Column", "Encoder"]

_FIELDS_REMEMBERED = 256
_REPEATS_UNTIL_USUAL = 32
_PerRow = Column | Sequence[object]


class Encoder:
    """Reads samples the way one spec asks. Errors are `InputError`s that name the row and the field."""

    def __init__(self, spec: Schema, limits: Limits) -> None:
        self._regression = spec.task == "regression"
        self._name_length = limits.name_length
        self._nesting = Nesting(spec)
        self._readers: dict[str | None, Callable[[str, object], Features]] = {
            None: partial(plain_features, reading=spec.reading),
            "text": partial(text_features, word_length=limits.name_length, reading=spec.reading),
            "categorical": categorical_features,
            "ignore": lambda field, value: [],
        }
        self._known_fields: dict[object, Callable[[str, object], Features]] = {}
        self._exact_codes = spec.reading > 1
        self._plain_fields: tuple[str, ...] = ()
        self._repeats = 0

    @property
    def usual_fields(self) -> tuple[str, ...]:
        """The fields of the latest samples that held only plain numbers, if many have had the same."""
        return self._plain_fields if self._repeats >= _REPEATS_UNTIL_USUAL else ()

    def forget_usual_fields(self) -> None:
        self._repeats = 0

    def rows(self, rows: Sequence[object]) -> Batch:
        """Each row is a mapping of fields, or a sequence whose fields are named "0", "1", and so on."""
        batch = self._numeric_rows(rows)
        return self._general_rows(rows) if batch is None else batch

    def matrix(self, matrix: Any, fields: Sequence[str] | None = None) -> Batch:
        """A 2-D array of numbers or a SciPy sparse matrix, with a field per column."""
        names = _positional_names(matrix.shape[1]) if fields is None else tuple(fields)
        if self._exact_codes and _are_whole(matrix) and self._nesting.covers_any(names):
            return self.table({name: matrix[:, place] for place, name in enumerate(names)}, len(matrix))
        if hasattr(matrix, "tocsr"):
            matrix = matrix.tocsr()
            if not matrix.has_canonical_format:
                matrix = matrix.copy()
                matrix.sum_duplicates()
            indptr, columns = _own(matrix.indptr, np.int64), _own(matrix.indices, np.int32)
            batch = Batch(names, indptr, columns, _own(matrix.data, np.float64))
        else:
            indptr = np.arange(len(matrix) + 1) * len(names)
            batch = Batch(names, indptr, DENSE, _own(matrix, np.float64).reshape(-1))
        if not self._are_plain(names):
            return self._general_rows(_as_mappings(batch))
        _check_magnitudes(batch)
        return batch

    def table(self, columns: Mapping[str, Column], n_rows: int) -> Batch:
        """Columns by field. Each distinct value of a coded column is judged once."""
        numeric = {
            field: column
            for field, column in columns.items()
            if not isinstance(column, Coded) and not self._nesting.use(field)
        }
        block = np.array(list(numeric.values()), np.float64).reshape(len(numeric), n_rows).T
        batch = self.matrix(block, list(numeric))
        others = [self._coded_column(field, columns[field]) for field in columns if field not in numeric]
        others = [other for other in others if other.names]
        return side_by_side([batch, *others]) if others else batch

    def labelled(self, batch: Batch, labels: _PerRow, weights: _PerRow | None = None) -> Batch:
        """Give `batch` a label and a weight (by default 1) for each row, and return it."""
        if self._regression:
            batch.targets = _numbers(labels, read_target, -MAX_MAGNITUDE, MAX_MAGNITUDE)
        else:
            coded = Coded.of(labels)
            batch.labels = tuple(_judged(coded, self._label))
            batch.targets = coded.codes.astype(np.float64)
        batch.weights = (
            np.ones(len(batch)) if weights is None else _numbers(weights, read_weight, 0, MAX_WEIGHT)
        )
        if not len(batch) == len(batch.targets) == len(batch.weights):
            raise InputError(
                f"{len(batch)} rows have {len(batch.targets)} labels and {len(batch.weights)} weights"
            )
        return batch

    def sample(self, x: object, y: object, weight: object = 1.0) -> Batch:
        """One labelled sample."""
        return self.labelled_one(self.rows((x,)), y, weight)

    def labelled_one(self, batch: Batch, y: object, weight: object) -> Batch:
        """The quick form of `labelled`, for a batch of one row."""
        try:
            if self._regression:
                batch.targets = np.array([read_target(y)])
            else:
                batch.labels, batch.targets = (self._label(y),), np.zeros(1)
            batch.weights = np.array([read_weight(weight)])
        except InputError as error:
            error.row = 0
            raise
        return batch

    def _numeric_rows(self, rows: Sequence[Any]) -> Batch | None:
        """The common case, without a Python step per value: plain numbers under the same names."""
        values = bytearray()
        names: tuple[str, ...] = ()
        for index, row in enumerate(rows):
            if type(row) is dict:
                fields, numbers = tuple(row), tuple(row.values())
            elif type(row) is list:
                fields, numbers = _positional_names(len(row)), tuple(row)
            else:
                return None
            if index == 0:
                names = fields
            try:
                if (index and fields != names) or not math.hypot(*numbers) <= MAX_MAGNITUDE:
                    return None
            except (TypeError, OverflowError):
                return None
            values += struct.pack(f"{len(numbers)}d", *numbers)
        if not names or not self._are_plain(names):
            return None
        indptr = np.arange(0, len(rows) * len(names) + 1, len(names))
        return Batch(self._plain_fields, indptr, DENSE, np.frombuffer(values))

    def _general_rows(self, rows: Iterable[object]) -> Batch:
        names: dict[str, int] = {}
        readers = dict(self._known_fields)
        indptr, columns, values = [0], [], []
        for index, row in enumerate(rows):
            field = None
            try:
                for field, value in self._fields(row):
                    if (read := readers.get(field)) is None:
                        read = readers[field] = self._readers[self._nesting.use(self._checked_field(field))]
                    for name, number in read(field, value):
                        if (column := names.get(name)) is None:
                            column = names[self._checked_name(name, field)] = len(names)
                        columns.append(column)
                        values.append(number)
            except InputError as error:
                error.row, error.field = index, error.field or ("x" if field is None else str(field))
                raise
            indptr.append(len(values))
        if len(readers) <= _FIELDS_REMEMBERED:
            self._known_fields = readers
        batch = Batch(
            tuple(names), np.array(indptr), np.array(columns, np.int32), np.array(values, np.float64)
        )
        if Marked in map(type, values):
            kinds = bytearray([value.kind if type(value) is Marked else 0 for value in values])
            batch.kinds = np.frombuffer(kinds, np.uint8)
        return batch

    def _fields(self, row: object) -> Iterable[tuple[Any, object]]:
        if type(row) is dict:
            pass
        elif isinstance(row, list | tuple) or (isinstance(row, np.ndarray) and row.ndim == 1):
            row = dict(zip(_positional_names(len(row)), row, strict=True))
        elif not isinstance(row, Mapping):
            raise InputError(f"x is an object of fields or an array of values, not {quoted(row)}")
        return (row if SCALARS.issuperset(map(type, row.values())) else self._nesting.flat(row)).items()

    def _coded_column(self, field: str, column: Column) -> Batch:
        coded = Coded.of(column)
        try:
            return self._general_rows({field: value} for value in coded.distinct).take(
                coded.codes.astype(int)
            )
        except InputError as error:
            error.row = int(np.argmax(coded.codes == error.row))
            raise

    def _checked_name(self, name: str, field: str) -> str:
        if len(name) > len(field) + 2 + self._name_length:
            raise LimitError(
                f"a category is longer than the name_length limit of {self._name_length} characters; "
                "list the field under `text` to split it into words, or under `ignore`"
            )
        return name

    def _are_plain(self, fields: tuple[str, ...]) -> bool:
        """Whether numbers in these fields are features as they stand. Remembers the last that were."""
        if fields is self._plain_fields or fields == self._plain_fields:
            self._repeats += 1
            return True
        try:
            for field in fields:
                self._checked_field(field)
        except InputError:
            return False
        if len(set(fields)) < len(fields):
            raise InputError("two columns have the same name; rename one")
        if self._nesting.covers_any(fields):
            return False
        self._plain_fields, self._repeats = fields, 0
        return True

    def _checked_field(self, field: object) -> str:
        if not isinstance(field, str) or SEPARATOR in field:
            raise InputError("a field's name is a string without NUL characters")
        if len(field) > self._name_length:
            raise LimitError(
                f"the name is longer than the name_length limit of {self._name_length} characters"
            )
        return require_unicode(field)

    def _label(self, value: object) -> Label:
        label = read_label(value)
        if isinstance(label, str) and len(label) > self._name_length:
            raise LimitError(
                f"the label is longer than the name_length limit of {self._name_length} characters", field="y"
            )
        return label


@lru_cache(maxsize=4)
def _positional_names(width: int) -> tuple[str, ...]:
    return tuple(map(str, range(width)))


def _are_whole(matrix: Any) -> bool:
    return isinstance(matrix, np.ndarray) and matrix.dtype.kind in "iu"


def _own(values: Any, dtype: type[np.generic]) -> NDArray[Any]:
    """The one array layout that kernels are compiled for; no copy if it has it already."""
    return np.require(values, dtype, ["C", "A", "W", "E"])


def _as_mappings(batch: Batch) -> Iterable[dict[str, float]]:
    columns = batch.explicit_columns()
    for start, stop in zip(batch.indptr[:-1], batch.indptr[1:], strict=True):
        fields = (batch.names[column] for column in columns[start:stop])
        yield dict(zip(fields, batch.values[start:stop].tolist(), strict=True))


def _check_magnitudes(batch: Batch) -> None:
    # One quick pass clears ordinary data; unknown and huge values get the closer look.
    if np.einsum("i,i", batch.values, batch.values) <= MAX_MAGNITUDE**2:
        return
    for entry in np.flatnonzero(np.abs(batch.values) > MAX_MAGNITUDE)[:1]:
        try:
            read_number(float(batch.values[entry]))
        except InputError as error:
            error.row = int(np.searchsorted(batch.indptr, entry, side="right")) - 1
            error.field = batch.names[batch.explicit_columns()[entry]]
            raise


def _judged(column: Coded, judge: Callable[[object], Any]) -> list[Any]:
    results = []
    for code, value in enumerate(column.distinct):
        try:
            results.append(judge(value))
        except InputError as error:
            error.row = int(np.argmax(column.codes == code))
            raise
    return results


def _numbers(column: _PerRow, judge: Callable[[object], float], low: float, high: float) -> Floats:
    if isinstance(column, np.ndarray) and column.ndim == 1 and column.dtype.kind in "biuf":
        numbers = column.astype(np.float64)
        if ((numbers >= low) & (numbers <= high)).all():
            return numbers
    coded = Coded.of(column)
    return np.array(_judged(coded, judge), np.float64).take(coded.codes)
