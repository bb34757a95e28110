"""What readers share: the state of one reading, the runs of rows they yield, and the parsed result."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from app.formats.errors import OverLimit, ReadError, option
from app.formats.options import BodyLimits, ReadOptions
from app.formats.pipe import Pipe
from app.formats.spelling import Spelling
from app.formats.streams import check_size
from learners.core.arrays import Counts
from learners.errors import InputError, LimitError, quoted
from learners.features.batch import Batch
from learners.features.encoder import Encoder
from learners.features.nesting import Nesting
from learners.results import Label
from learners.spec import Spec

_NAME_CHARACTERS_PER_BYTE = 4


class LateLabel(NamedTuple):
    """The label for an earlier prediction. In regression `y` is the target."""

    id: str
    y: Label
    weight: float


@dataclass(slots=True)
class Parsed:
    """`batch` holds the rows that came with `x`, and `ids` maps those of them that have an id to it.

    `single` tells that the input was one bare JSON sample. `places` has the input's row and line (0 where
    there are no lines) for each row of the batch.
    """

    batch: Batch
    single: bool = False
    ids: dict[int, str] = field(default_factory=dict)
    late: list[LateLabel] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    places: Counts | None = None

    def locate(self, error: InputError) -> InputError:
        """An error about a row of the batch, restated with that row's place in the input."""
        if self.places is None or error.row is None or error.row >= len(self.places):
            return error
        return placed(error, self.places[error.row])


class Rows(ABC):
    """A run of rows, split and respelled but not yet judged. `places` is rows by (row, line)."""

    places: Counts

    def __len__(self) -> int:
        return len(self.places)

    @abstractmethod
    def take(self, rows: slice) -> Self: ...

    @abstractmethod
    def _parse(self, encoder: Encoder) -> Parsed: ...

    def parse(self, encoder: Encoder) -> Parsed:
        try:
            return self._parse(encoder)
        except InputError as error:
            raise (error if error.row is None else placed(error, self.places[error.row])) from None


class TextRows(Rows):
    """Rows that can be written out again, one a line."""

    media_type: ClassVar[str]

    @abstractmethod
    def lines(self) -> Sequence[str] | Sequence[bytes]: ...


Runs = Generator[Rows | ReadError, None, None]
"""What a reader yields. An error that is yielded spoils one row; one that is raised ends the reading."""


class Learned(NamedTuple):
    """`width` counts the model's columns if they have no names, and is otherwise 0."""

    width: int
    classes: Sequence[Label]


@dataclass
class Reading:
    """One pass over one file or body.

    `adapt` may give another spec once a table's fields are known, and `declare` one in which these fields are
    categorical. `learned` tells what the model knows. `layout` collects how the input was read.
    """

    spec: Spec
    options: ReadOptions
    labelled: bool
    limits: BodyLimits | None = None
    adapt: Callable[[Sequence[str]], Spec] | None = None
    declare: Callable[[Sequence[str]], Spec] | None = None
    learned: Callable[[], Learned] | None = None
    warnings: list[str] = field(default_factory=list)
    layout: dict[str, str | bool] = field(default_factory=dict)
    n_rows: int = 0
    pipe: Pipe | None = None
    """The pipe whose text is being followed. No row may then wait for later ones."""
    row_groups: range | None = None
    """The only ones to read of a Parquet file."""
    _name_characters: int = 0

    @cached_property
    def spelling(self) -> Spelling:
        return Spelling(self.options, self.spec.reading, self.warn)

    @cached_property
    def nesting(self) -> Nesting:
        """It also tells the fields whose strings are taken as they are written."""
        return Nesting(self.spec)

    def place(self, lines: Sequence[int] | Counts) -> Counts:
        """Number the next rows, which start on these lines."""
        places = np.empty((len(lines), 2), np.int64)
        places[:, 0], places[:, 1] = np.arange(self.n_rows, self.n_rows + len(lines)), lines
        self.n_rows += len(lines)
        return places

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def count_names(self, characters: int) -> None:
        """A name that the input has once can stand in many fields, or on many rows."""
        self._name_characters += characters
        check_size(self._name_characters // _NAME_CHARACTERS_PER_BYTE, self.limits)

    def name_fields(self, fields: Sequence[str]) -> None:
        if self.adapt:
            self._follow(self.adapt(fields))

    def declare_categorical(self, reasons: Mapping[str, str]) -> bool:
        """Returns whether it was done. It can be only once, before any row is yielded."""
        declare, self.declare = self.declare, None
        if not (declare and reasons):
            return False
        self._follow(declare(list(reasons)))
        by_reason: dict[str, list[str]] = {}
        for name, reason in reasons.items():
            by_reason.setdefault(reason, []).append(name)
        for reason, (name, *others) in by_reason.items():
            more = f", as were {len(others)} more like it" if others else ""
            self.warn(f"field {quoted(name)} {reason}, so it was declared `categorical`{more}")
        return True

    def _follow(self, spec: Spec) -> None:
        self.spec = spec
        vars(self).pop("nesting", None)

    def target_columns(self, names: Sequence[str]) -> tuple[int | None, int | None]:
        """The positions of the label and of the weight. Rows to predict need neither."""
        label, weight = self.options.label or "label", self.options.weight
        found = find_column(label, names), None if weight is None else find_column(weight, names)
        for role, wanted, position in zip(("label", "weight"), (label, weight), found, strict=True):
            if self.labelled and wanted is not None and position is None:
                raise ReadError(
                    f"there is no {role} column {quoted(wanted)} among {quoted(list(names), 300)}; "
                    f"name it with {option(role, 'NAME')}, or give `first` or `last` as the name"
                )
        if found[0] is not None and found[0] == found[1]:
            raise ReadError("the label and the weight are the same column; name another for one of them")
        return found


def find_column(wanted: str, names: Sequence[str]) -> int | None:
    """The position of a column given by name, in any letter case, or as `first` or `last`."""
    if wanted in names:
        return names.index(wanted)
    if names and wanted in ("first", "last"):
        return 0 if wanted == "first" else len(names) - 1
    folded = wanted.strip().casefold()
    alike = [position for position, name in enumerate(names) if name.strip().casefold() == folded]
    return alike[0] if len(alike) == 1 else None


def placed(error: InputError, place: Counts) -> ReadError:
    row, line = place.tolist()
    kind: type[ReadError] = OverLimit if isinstance(error, LimitError) else ReadError
    if isinstance(error, ReadError):
        kind = type(error)
    return kind(error.reason, row=row, field=error.field, line=line or None)
