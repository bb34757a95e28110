"""Warnings about whole files that are valid, but would quietly give a poor model."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np

from learners.batch import Batch
from learners.errors import quoted
from learners.features.labels import class_key
from learners.features.names import is_indicator
from learners.features.values import UNKNOWN_STRINGS

FEWEST_ROWS = 20
_ROWS_EXAMINED = 200
_ID_NAME = re.compile(r"(?i:(?:.*[ _.-])?id)|.*[a-z]I[dD]")


class Advisor:
    """Watches labelled batches in the order in which they are learned."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._last_class: str | None = None
        self._changes = 0
        self._identifiers: list[str] | None = None

    def watch(self, batch: Batch) -> None:
        if self._identifiers is None and len(batch) >= FEWEST_ROWS:
            self._identifiers = _identifiers(batch.take(range(min(len(batch), _ROWS_EXAMINED))))
        if batch.labels and len(batch):
            numbers: dict[str, int] = {}
            renumbered = [numbers.setdefault(class_key(label), len(numbers)) for label in batch.labels]
            classes, keys = np.array(renumbered)[batch.targets.astype(np.intp)], list(numbers)
            self._counts.update({keys[i]: n for i, n in enumerate(np.bincount(classes).tolist()) if n})
            self._changes += int(np.count_nonzero(np.diff(classes)))
            self._changes += self._last_class not in (None, keys[classes[0]])
            self._last_class = keys[classes[-1]]

    def warnings(self, date_fields: Collection[str], *, in_order: bool = True) -> list[str]:
        warnings = [
            f"field {quoted(field)} looks like a row number or an identifier, which says nothing about new "
            "rows; list it under `ignore`"
            for field in self._identifiers or ()
            if field not in date_fields
        ][:5]
        if in_order and self._is_sorted():
            warnings.append(
                "the rows are sorted by class, so the model favours the last class and its metrics mislead; "
                "shuffle them, as `sparsestream learn --shuffle` does"
            )
        if len(self._counts) > 2:
            warnings += [
                f"the label {quoted(label)} is learned as a class; remove its rows if it means unknown"
                for label in sorted(UNKNOWN_STRINGS & self._counts.keys())
            ]
        return warnings

    def _is_sorted(self) -> bool:
        n_rows = self._counts.total()
        if len(self._counts) < 2 or n_rows < FEWEST_ROWS:
            return False
        changes_if_shuffled = n_rows - sum(count**2 for count in self._counts.values()) / n_rows
        return self._changes <= min(4 * len(self._counts), changes_if_shuffled / 8)


def _identifiers(batch: Batch) -> list[str]:
    """Fields of distinct whole numbers that count the rows, or that are named like an id."""
    columns = batch.explicit_columns()
    # A zero may be left out.
    common = np.flatnonzero(np.bincount(columns, minlength=len(batch.names)) >= len(batch) - 1)
    held = np.isin(columns, common)
    table = np.zeros((len(batch), len(common)))
    rows = np.repeat(np.arange(len(batch)), np.diff(batch.indptr))
    table[rows[held], np.searchsorted(common, columns[held])] = batch.values[held]
    found = []
    for position in np.flatnonzero((table == np.floor(table)).all(axis=0)).tolist():
        name, values = batch.names[common[position]], table[:, position]
        if not is_indicator(name) and len(set(values.tolist())) == len(values):
            steps = np.diff(values)
            if ((steps > 0).all() and (steps == 1).mean() > 0.5) or _ID_NAME.fullmatch(name):
                found.append(name)
    return found
