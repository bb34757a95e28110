"""Parsed samples, by feature name: what formats produce, the log stores and a model learns from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from learners.core.arrays import Counts, Floats, Slots
from learners.core.limits import MAX_MAGNITUDE, MAX_WEIGHT
from learners.errors import InputError, SnapshotError
from learners.features.labels import read_label
from learners.features.values import Kind
from learners.results import Label, Prediction

DENSE: Slots = np.zeros(0, np.int32)
"""`Batch.columns` when every row holds every name, in order."""
UNLABELLED: Floats = np.zeros(0)
"""`Batch.targets` and `Batch.weights` of rows that are only to be predicted."""
ALL_PLAIN: NDArray[np.uint8] = np.zeros(0, np.uint8)
"""`Batch.kinds` when no value is a date, a time or a code."""

_FEW_VALUES = 1000


@dataclass(slots=True)
class Batch:
    """Rows in compressed sparse row form. `Encoder` makes them; all arrays are contiguous and writable.

    `names` are distinct feature keys, which `columns` indexes, at most once a row. A value of NaN is
    unknown. In classification `targets` index `labels`; in regression `labels` is empty. `served` maps a row
    whose label came late to the prediction it was given, which the metrics then score. `kinds` has each
    value's `Kind`.
    """

    names: tuple[str, ...]
    indptr: Counts
    columns: Slots
    values: Floats
    labels: tuple[Label, ...] = ()
    targets: Floats = field(default_factory=lambda: UNLABELLED)
    weights: Floats = field(default_factory=lambda: UNLABELLED)
    served: dict[int, Prediction] = field(default_factory=dict)
    kinds: NDArray[np.uint8] = field(default_factory=lambda: ALL_PLAIN)

    def __len__(self) -> int:
        return len(self.indptr) - 1

    @property
    def is_dense(self) -> bool:
        return len(self.columns) < len(self.values)

    def explicit_columns(self) -> Slots:
        """`columns`, spelled out even for dense rows."""
        if self.is_dense:
            return np.tile(np.arange(len(self.names), dtype=np.int32), len(self))
        return self.columns

    def explicit_kinds(self) -> NDArray[np.uint8]:
        """`kinds`, spelled out even if all are plain."""
        return self.kinds if len(self.kinds) else np.zeros(len(self.values), np.uint8)

    def entries(self, rows: Sequence[int], columns: Sequence[int]) -> Counts:
        """Where in `values` each of these rows, which ascend, holds its column."""
        if self.is_dense:
            return np.asarray(self.indptr[np.asarray(rows)] + np.asarray(columns))
        bounds = self.indptr[rows[0] : rows[-1] + 2]
        cells = np.repeat(np.arange(rows[0], rows[-1] + 1) * len(self.names), np.diff(bounds))
        cells += self.columns[bounds[0] : bounds[-1]]
        order = np.argsort(cells, kind="stable")
        wanted = np.asarray(rows) * len(self.names) + np.asarray(columns)
        found: Counts = bounds[0] + order[np.searchsorted(cells, wanted, sorter=order)]
        return found

    def take(self, rows: Sequence[int] | Counts) -> Self:
        """The given rows, in the given order, without the names that none of them uses."""
        chosen = np.asarray(rows, np.int64)
        lengths = self.indptr[chosen + 1] - self.indptr[chosen]
        indptr = np.concatenate([[0], np.cumsum(lengths)])
        if self.is_dense:
            names, columns = self.names, DENSE
            values = self.values.reshape(len(self), -1)[chosen].ravel()
            kinds = self.kinds.reshape(len(self), -1)[chosen].ravel()
        else:
            entries = np.arange(indptr[-1]) + np.repeat(self.indptr[chosen] - indptr[:-1], lengths)
            used, renumbered = np.unique(self.columns[entries], return_inverse=True)
            names, columns = tuple(self.names[i] for i in used.tolist()), renumbered.astype(np.int32)
            values, kinds = self.values[entries], self.kinds[entries] if len(self.kinds) else ALL_PLAIN
        taken = replace(
            self, names=names, indptr=indptr, columns=columns, values=values, served={}, kinds=kinds
        )
        if len(self.targets):
            taken.targets, taken.weights = self.targets[chosen], self.weights[chosen]
        if self.served:
            taken.served = {
                i: self.served[row] for i, row in enumerate(chosen.tolist()) if row in self.served
            }
        return taken

    @classmethod
    def concatenate(cls, batches: Sequence["Batch"]) -> "Batch":
        """The rows of one or more batches, which are all labelled or all not."""
        if len(batches) == 1:
            return batches[0]
        values = np.concatenate([batch.values for batch in batches])
        joined = cls(*_stacked(batches, len(values)), values)
        if any(len(batch.kinds) for batch in batches):
            joined.kinds = np.concatenate([batch.explicit_kinds() for batch in batches])
        if all(batch.targets is UNLABELLED for batch in batches):
            return joined
        labels: list[Label] = []
        targets, first_labels, n_rows = [batch.targets for batch in batches], [], 0
        for batch in batches:
            first_labels.append(len(labels))
            labels += batch.labels
            for row, prediction in batch.served.items():
                joined.served[n_rows + row] = prediction
            n_rows += len(batch.targets)
        joined.labels = tuple(labels)
        joined.targets = np.concatenate(targets) + np.array(first_labels).repeat(list(map(len, targets)))
        joined.weights = np.concatenate([batch.weights for batch in batches])
        return joined

    def to_bytes(self) -> bytes:
        """MessagePack with little-endian arrays. Stored logs hold this, so it may only gain fields."""
        # Copying a small array is quicker than asking for its buffer.
        values = self.values.data if len(self.values) > _FEW_VALUES else self.values.tobytes()
        rows = self.indptr.tobytes(), self.columns.tobytes(), values
        # JSON keeps whole numbers beyond 64 bits, which MessagePack cannot.
        labels = msgspec.json.encode((self.labels, self.served))
        kinds = (self.kinds.data,) if len(self.kinds) else ()
        return _ENCODER.encode(
            (self.names, labels, *rows, self.targets.tobytes(), self.weights.tobytes(), *kinds)
        )

    @classmethod
    def from_bytes(cls, data: bytes | memoryview) -> Self:
        """Read `to_bytes`, checking everything that kernels take on trust."""
        try:
            stored = _DECODER.decode(data)
            labels, served = _LABELS_DECODER.decode(stored.labels)
            batch = cls(
                stored.names,
                np.frombuffer(stored.indptr, np.int64).copy(),
                np.frombuffer(stored.columns, np.int32).copy(),
                np.frombuffer(stored.values).copy(),
                tuple(map(read_label, labels)),
                np.frombuffer(stored.targets).copy(),
                np.frombuffer(stored.weights).copy(),
                served,
                np.frombuffer(stored.kinds, np.uint8).copy() if stored.kinds else ALL_PLAIN,
            )
        except (msgspec.DecodeError, InputError, ValueError) as error:
            raise SnapshotError(f"a stored batch is damaged: {error}") from None
        if not (batch._has_sound_rows() and batch._has_sound_targets()):
            raise SnapshotError("a stored batch is damaged: its sizes, indices or values are out of range")
        return batch

    def _has_sound_rows(self) -> bool:
        indptr, columns, width = self.indptr, self.columns, len(self.names)
        if not len(indptr) or indptr[0] != 0 or indptr[-1] != len(self.values) or indptr.min() < 0:
            return False
        if len(set(self.names)) < width or (np.abs(self.values) > MAX_MAGNITUDE).any():
            return False
        if len(self.kinds) and (len(self.kinds) != len(self.values) or self.kinds.max() > max(Kind)):
            return False
        lengths = np.diff(indptr)
        if self.is_dense:
            return not len(columns) and bool((lengths == width).all())
        if (
            len(columns) != len(self.values)
            or (lengths < 0).any()
            or ((columns < 0) | (columns >= width)).any()
        ):
            return False
        cells = np.sort(np.repeat(np.arange(len(self)) * width, lengths) + columns)
        return bool(np.diff(cells).all())

    def _has_sound_targets(self) -> bool:
        targets, weights = self.targets, self.weights
        if len(targets) != len(weights) or len(targets) not in (0, len(self)):
            return False
        sound = (weights >= 0) & (weights <= MAX_WEIGHT) & (np.abs(targets) <= MAX_MAGNITUDE)
        if self.labels:
            sound &= (targets >= 0) & (targets < len(self.labels))
        return bool(sound.all()) and all(0 <= row < len(targets) for row in self.served)


def _stacked(batches: Sequence[Batch], n_values: int) -> tuple[tuple[str, ...], Counts, Slots]:
    """The `names`, `indptr` and `columns` of these batches' rows, one after another."""
    shared = batches[0].names
    if all(batch.is_dense and (batch.names is shared or batch.names == shared) for batch in batches):
        return shared, np.arange(0, n_values + 1, len(shared)), DENSE
    names: dict[str, int] = {}
    ends, columns, n_entries = [np.zeros(1, np.int64)], [], 0
    for batch in batches:
        renumbered = np.array([names.setdefault(name, len(names)) for name in batch.names], np.int32)
        columns.append(renumbered[batch.explicit_columns()])
        ends.append(batch.indptr[1:] + n_entries)
        n_entries += len(batch.values)
    return tuple(names), np.concatenate(ends), np.concatenate(columns)


class _Stored(msgspec.Struct, array_like=True):
    names: tuple[str, ...]
    labels: memoryview
    indptr: memoryview
    columns: memoryview
    values: memoryview
    targets: memoryview
    weights: memoryview
    kinds: memoryview | None = None


_ENCODER = msgspec.msgpack.Encoder()
_DECODER = msgspec.msgpack.Decoder(_Stored)
_LABELS_DECODER = msgspec.json.Decoder(tuple[tuple[Label, ...], dict[int, Prediction]])
