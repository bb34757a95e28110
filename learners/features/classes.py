"""A classifier's classes, numbered in order of first appearance."""

import numpy as np

from learners.core.arrays import Floats
from learners.core.limits import Limits
from learners.core.snapshot import State, StateReader
from learners.errors import InputError, LimitError, SnapshotError, quoted
from learners.features.batch import Batch
from learners.features.labels import class_key, label_text, read_label
from learners.features.schema import Schema
from learners.features.values import NUMBER
from learners.results import Label

_MANY_NUMBERS = 50
_TRUTHS = ({"1", "true", "yes"}, {"0", "-1", "false", "no"})


class Classes:
    def __init__(self, spec: Schema, limits: Limits) -> None:
        self.labels: list[Label] = []
        self.texts: list[str] = []
        self._numbers: dict[str, int] = {}
        self._closed = spec.classes is not None
        self._limit = limits.classes
        if len(spec.classes or ()) > self._limit:
            raise LimitError(f"the spec lists more classes than the classes limit of {self._limit}")
        for label in spec.classes or ():
            self.add(read_label(label))

    def __len__(self) -> int:
        return len(self.labels)

    def number_of(self, label: Label) -> int | None:
        return self._numbers.get(class_key(label))

    def number(self, batch: Batch) -> tuple[Floats, dict[int, Label]]:
        """Each row's class number, and the new classes by the row where each first appears.

        The numbers are as they will be once those classes are added. Changes nothing.
        """
        numbers = list(map(self.number_of, batch.labels))
        arrivals: dict[int, Label] = {}
        if None in numbers:
            new: dict[str, int] = {}
            codes, rows = np.unique(np.where(batch.weights > 0, batch.targets, -1), return_index=True)
            for row, code in sorted(zip(rows.tolist(), codes.astype(int).tolist(), strict=True)):
                if code >= 0 and numbers[code] is None:
                    label = batch.labels[code]
                    if class_key(label) not in new:
                        self._check_new(label, len(self) + len(new), row)
                        new[class_key(label)], arrivals[row] = len(self) + len(new), label
                    numbers[code] = new[class_key(label)]
        table = np.array(numbers, np.float64)
        targets = table if len(batch.targets) == len(table) == 1 else table[batch.targets.astype(np.intp)]
        return targets, arrivals

    def add(self, label: Label) -> list[str]:
        """Add a class, and return a warning if it looks like a misspelling, or like a quantity."""
        text = label_text(label)
        folded = text.casefold()
        twins = [other for other in self.texts if other.casefold() == folded]
        self._numbers[class_key(label)] = len(self.labels)
        self.labels.append(label)
        self.texts.append(text)
        if len(self) == _MANY_NUMBERS and all(NUMBER.fullmatch(other) for other in self.texts):
            return [
                f'{len(self)} different numbers have become classes; for a quantity, use "task": "regression"'
            ]
        if not twins and (twin := self._same_truth(label)):
            return [
                f"the new class {quoted(text)} may mean the same as {quoted(twin)}, but they are learned as "
                "two; spell them alike"
            ]
        return [
            f"the new class {quoted(text)} differs from {quoted(twin)} only by letter case"
            for twin in twins[:1]
        ]

    def dump(self) -> State:
        return {"labels": self.labels}

    def restore(self, state: StateReader) -> None:
        labels = state.value("labels", list[Label])
        if self._closed:
            state.require(labels == self.labels, "labels", "differs from the spec's classes")
            return
        state.require(len(labels) <= self._limit, "labels")
        try:
            for label in labels:
                self.add(read_label(label))
        except InputError as error:
            raise SnapshotError(f"the snapshot is inconsistent: {error}") from None
        state.require(len(self._numbers) == len(labels), "labels", "names a class twice")

    def _same_truth(self, label: Label) -> str | None:
        """Another class that says yes, or no, as this one does. Two numbers are never the same."""
        key = class_key(label).casefold()
        alike = next((truth for truth in _TRUTHS if key in truth), set()) - {key}
        others = (other for other in self._numbers if other.casefold() in alike)
        return next((other for other in others if key.isalpha() or other.isalpha()), None)

    def _check_new(self, label: Label, number: int, row: int) -> None:
        if self._closed:
            raise InputError(
                f"the label {quoted(label)} is not among the model's `classes`, {quoted(self.labels, 200)}",
                row=row,
                field="y",
            )
        if number >= self._limit:
            raise LimitError(
                f"the label {quoted(label)} would pass the classes limit of {self._limit}; to predict "
                'numbers, create the model with "task": "regression"',
                row=row,
                field="y",
            )
