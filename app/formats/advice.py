"""Warnings about whole files that are valid, but would quietly give a poor model."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable

import numpy as np

from learners.core.arrays import Floats
from learners.errors import quoted
from learners.features import doubts
from learners.features.batch import Batch
from learners.features.labels import class_key
from learners.features.names import SEPARATOR, display_name, is_indicator
from learners.features.values import UNKNOWN_STRINGS

FEWEST_ROWS = 20
_ROWS_EXAMINED = 200
_MOST_NAMES = 2000
_LONG_RUN = 40
_SHUFFLE = (
    "so the model favours the last class and its metrics mislead; shuffle them, as "
    "`sparsestream learn --shuffle` does"
)
_TYPOGRAPHY = str.maketrans("\u2018\u2019\u201c\u201d\u2013\u2014", "''\"\"--")
_DATE_NAME = re.compile(r"(?i:date|(?:\b|_)(?:day|dt|at)\b)")
_SERIAL_DATES = (30_000, 55_000)
_COMPACT_DATE = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[012])(?:0[1-9]|[12]\d|3[01])\.0")
_ID_NAME = re.compile(
    r"(?i:(?:.*[ _.-])?id|index|idx|row(?:[ _]?(?:number|no|num))?)|Unnamed: \d+|.*[a-z]I[dD]"
)


class Advisor:
    """Watches labelled batches in the order in which they are learned."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._last_class: str | None = None
        self._changes = 0
        self._names: dict[str, None] = {}
        self._first_rows: list[Batch] = []
        self._rows_wanted = _ROWS_EXAMINED

    def watch(self, batch: Batch) -> None:
        if self._rows_wanted and len(batch):
            self._first_rows.append(batch.take(range(min(len(batch), self._rows_wanted))))
            self._rows_wanted -= len(self._first_rows[-1])
        for name in batch.names[: _MOST_NAMES - len(self._names)]:
            self._names[name] = None
        if batch.labels and len(batch):
            numbers: dict[str, int] = {}
            renumbered = [numbers.setdefault(class_key(label), len(numbers)) for label in batch.labels]
            classes, keys = np.array(renumbered)[batch.targets.astype(np.intp)], list(numbers)
            self._counts.update({keys[i]: n for i, n in enumerate(np.bincount(classes).tolist()) if n})
            self._changes += int(np.count_nonzero(np.diff(classes)))
            self._changes += self._last_class not in (None, keys[classes[0]])
            self._last_class = keys[classes[-1]]

    def warnings(self, date_fields: Collection[str], *, in_order: bool = True) -> list[str]:
        enough = _ROWS_EXAMINED - self._rows_wanted >= FEWEST_ROWS
        odd = _odd_numbers(Batch.concatenate(self._first_rows)) if enough else {}
        warnings = [warning for field, warning in odd.items() if field not in date_fields][:5]
        categories = [name for name in self._names if f"{SEPARATOR}=" in name]
        for name, twin in _look_alikes(categories, case_too=True)[:3]:
            warnings.append(
                f"{quoted(display_name(name))} and {quoted(display_name(twin))} look alike but are two "
                "categories; spell them the same if they are one"
            )
        # The model itself warns of classes that differ only by letter case.
        for name, twin in _look_alikes(self._counts, case_too=False)[:3]:
            warnings.append(
                f"{quoted(name)} and {quoted(twin)} look alike but are two classes; spell them the same if "
                "they are one"
            )
        if in_order and (order := self._bad_order()):
            warnings.append(f"{order}, {_SHUFFLE}")
        if len(self._counts) > 2:
            warnings += [
                f"the label {quoted(label)} is learned as a class; remove its rows if it means unknown"
                for label in sorted(UNKNOWN_STRINGS & self._counts.keys())
            ]
        return warnings

    def _bad_order(self) -> str | None:
        n_rows = self._counts.total()
        if len(self._counts) < 2 or n_rows < FEWEST_ROWS:
            return None
        changes_if_shuffled = n_rows - sum(count**2 for count in self._counts.values()) / n_rows
        if self._changes > changes_if_shuffled / 8:
            return None
        if self._changes <= 4 * len(self._counts):
            return "the rows are sorted by class"
        return "the classes arrive in long runs" if n_rows >= _LONG_RUN * self._changes else None


def without_repeats(warnings: Iterable[str]) -> list[str]:
    """A reader and the model may both notice the rows' order. The reader's last word is enough."""
    told = list(dict.fromkeys(warnings))
    of_order = [warning for warning in told if warning.endswith(_SHUFFLE)]
    needless = (doubts.IN_RUNS, *of_order[:-1]) if of_order else ()
    return [warning for warning in told if warning not in needless]


def _look_alikes(names: Iterable[str], *, case_too: bool) -> list[tuple[str, str]]:
    """Pairs that differ only by typography or by a final period."""
    firsts: dict[str, str] = {}
    pairs = []
    for name in names:
        plain = " ".join(unicodedata.normalize("NFKC", name).translate(_TYPOGRAPHY).split()).removesuffix(".")
        if (first := firsts.setdefault(plain.casefold() if case_too else plain, name)) != name:
            pairs.append((first, name))
    return pairs


def _odd_numbers(batch: Batch) -> dict[str, str]:
    """Numeric fields that are not quantities, with what is wrong."""
    columns = batch.explicit_columns()
    # A zero may be left out.
    common = np.flatnonzero(np.bincount(columns, minlength=len(batch.names)) >= len(batch) - 1)
    held = np.isin(columns, common)
    table = np.zeros((len(batch), len(common)))
    rows = np.repeat(np.arange(len(batch)), np.diff(batch.indptr))
    table[rows[held], np.searchsorted(common, columns[held])] = batch.values[held]
    whole = (table == np.floor(table)).all(axis=0)
    found = {}
    for position in np.flatnonzero(whole | (table.min(axis=0) > _SERIAL_DATES[0])).tolist():
        name, values = batch.names[common[position]], table[:, position]
        if _are_coded_dates(name, values):
            found[name] = (
                f"field {quoted(name)} looks like dates written as numbers, which do not mean what dates do; "
                "write them as 2024-12-31"
            )
        elif whole[position] and not is_indicator(name):
            if _are_identifiers(name, values):
                found[name] = doubts.row_number(name)
            elif _are_codes(name, values):
                found[name] = doubts.code(name)
    return found


def _are_identifiers(name: str, values: Floats) -> bool:
    steps = np.diff(values)
    if _ID_NAME.fullmatch(name):
        return len(set(values.tolist())) == len(values)
    is_permutation = values.min() in (0, 1) and (np.diff(np.sort(values)) == 1).all()
    return bool(is_permutation or ((steps > 0).all() and (steps == 1).mean() > 0.5))


def _are_codes(name: str, values: Floats) -> bool:
    """Long numbers of one length that recur in no order, and are not round as prices are."""
    if name.casefold() == "id":
        return True
    if values.min() < 10_000 or len(f"{values.min():.0f}") != len(f"{values.max():.0f}"):
        return False
    distinct, steps = np.unique(values), np.diff(values)
    is_sparse = distinct[-1] - distinct[0] > 10 * len(distinct)
    in_no_order = min((steps > 0).mean(), (steps < 0).mean()) > 0.3
    is_round = np.isin(distinct % 10, (0, 5, 9)).mean() > 0.7
    return bool(5 <= len(distinct) <= 0.8 * len(values) and is_sparse and in_no_order and not is_round)


def _are_coded_dates(name: str, values: Floats) -> bool:
    """Such as 20241231, or a spreadsheet's serial 45657 under a name that speaks of a date."""
    if _DATE_NAME.search(name) and _SERIAL_DATES[0] < values.min() <= values.max() < _SERIAL_DATES[1]:
        return True
    return all(_COMPACT_DATE.fullmatch(str(value)) for value in values.tolist())
