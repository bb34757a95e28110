"""Kernels that put a batch's rows in canonical form: by slot, ascending, without zeros.

Everything after this step sees the same row whatever the order of its fields, whether its zeros were
written, and whichever format it came in. That is what makes results bit-identical.
"""

import numpy as np

from learners.core.arrays import Counts, Floats, Slots
from learners.core.jit import hot_loop, kernel

_RANK_SORT_UP_TO, _VECTOR_SLOTS = 256, 32
_BEYOND_ALL = 2**31 - 1


@kernel
def arrange(
    indptr: Counts, columns: Slots, values: Floats, slot_of: Slots
) -> tuple[Counts, Slots, Floats, bool]:
    """The rows that `indptr` spans, and whether they hold a feature without a slot (which is left out)."""
    n_rows = len(indptr) - 1
    out_indptr = np.zeros(n_rows + 1, np.int64)
    out_slots = np.empty(indptr[-1] - indptr[0], np.int32)
    out_values = np.empty(len(out_slots))
    dense = len(columns) == 0
    # Dense rows share one order, so it is found once.
    order = _radix_order(slot_of[: indptr[-1] - indptr[-2] if dense and n_rows else 0])
    ordered_slots = slot_of[order]
    spare = np.empty(0 if dense else _RANK_SORT_UP_TO, np.int32), np.empty(0 if dense else _RANK_SORT_UP_TO)
    # Looked up in a loop of their own, the cache misses of a large vocabulary overlap.
    for i, column in enumerate(columns[indptr[0] : indptr[-1]]):
        out_slots[i] = slot_of[np.uint32(column)]
    size, novel = 0, False
    for row in range(n_rows):
        row_values = values[indptr[row] : indptr[row + 1]]
        slots, kept = out_slots[size:], out_values[size:]
        if dense:
            count, row_novel = _gather_dense(row_values, order, ordered_slots, slots, kept)
        else:
            count, row_novel = _gather_sparse(row_values, out_slots[indptr[row] - indptr[0] :], slots, kept)
            if count <= _RANK_SORT_UP_TO:
                _rank_sort(slots[:count], kept, *spare)
            else:
                _radix_sort(slots[:count], kept)
        size += count
        novel |= row_novel
        out_indptr[row + 1] = size
    return out_indptr, out_slots[:size], out_values[:size], novel


@kernel
def first_sightings(indptr: Counts, columns: Slots, values: Floats, slot_of: Slots) -> tuple[Counts, Counts]:
    """The row and column where each feature without a slot first has a known, non-zero value."""
    found = np.empty((2, min(len(slot_of), indptr[-1] - indptr[0])), np.int64)
    count = 0
    for row in range(len(indptr) - 1):
        for entry in range(indptr[row], indptr[row + 1]):
            column = columns[entry] if len(columns) else entry - indptr[row]
            if slot_of[column] == -1 and abs(values[entry]) > 0:
                slot_of[column] = -2
                found[0, count], found[1, count] = row, column
                count += 1
    for i in range(count):
        slot_of[found[1, i]] = -1
    return found[0, :count], found[1, :count]


@kernel
def without_early_unknowns(
    indptr: Counts, slots: Slots, values: Floats, n_known: int
) -> tuple[Counts, Slots, Floats]:
    """Drop, in place, unknown values of features that are first seen only in a later row.

    One row at a time, those features would have had no slot yet. `n_known` features came before these rows.
    """
    size = first = 0
    for row in range(len(indptr) - 1):
        for entry in range(first, indptr[row + 1]):
            if not np.isnan(values[entry]):
                n_known = max(n_known, slots[entry] + 1)
            elif slots[entry] >= n_known:
                continue
            slots[size], values[size] = slots[entry], values[entry]
            size += 1
        first, indptr[row + 1] = indptr[row + 1], size
    return indptr, slots[:size], values[:size]


@hot_loop
def _gather_dense(
    row: Floats, order: Slots, slots: Slots, out_slots: Slots, out_values: Floats
) -> tuple[int, bool]:
    zeros = 0
    for i in range(len(row)):
        zeros += row[i] == 0
    # With nothing to leave out, every value's place is known ahead. Slots of -1 would come first.
    if len(row) and not zeros and slots[0] >= 0:
        for i in range(len(row)):
            out_slots[i] = slots[i]
        for i in range(len(row)):
            out_values[i] = row[np.uint32(order[i])]
        return len(row), False
    count, novel = 0, False
    for i in range(len(row)):
        value = row[np.uint32(order[i])]
        out_slots[np.uint64(count)], out_values[np.uint64(count)] = slots[i], value
        if slots[i] < 0:
            novel |= abs(value) > 0
        else:
            count += value != 0
    return count, novel


@hot_loop
def _gather_sparse(row: Floats, slots: Slots, out_slots: Slots, out_values: Floats) -> tuple[int, bool]:
    """`out_slots` may overlap `slots`, if it starts no later."""
    count, novel = 0, False
    for i in range(len(row)):
        if slots[i] < 0:
            novel |= abs(row[i]) > 0
        elif row[i] != 0:
            out_slots[np.uint64(count)], out_values[np.uint64(count)] = slots[i], row[i]
            count += 1
    return count, novel


@hot_loop
def _rank_sort(slots: Slots, values: Floats, old_slots: Slots, old_values: Floats) -> None:
    """Counting the smaller slots is quadratic, but it has no branches and fills whole vector registers."""
    if _ascending(slots):
        return
    padded = -(-len(slots) // _VECTOR_SLOTS) * _VECTOR_SLOTS
    for i in range(len(slots)):
        old_slots[i], old_values[i] = slots[i], values[i]
    for i in range(len(slots), padded):
        old_slots[i] = _BEYOND_ALL
    for i in range(len(slots)):
        rank = np.int32(0)
        for j in range(padded):
            rank = np.int32(rank + (old_slots[j] < old_slots[i]))
        slots[np.uint32(rank)], values[np.uint32(rank)] = old_slots[i], old_values[i]


@kernel
def _radix_sort(slots: Slots, values: Floats) -> None:
    if not _ascending(slots):
        order = _radix_order(slots)
        old_slots, old_values = slots.copy(), values[: len(slots)].copy()
        for i in range(len(slots)):
            slots[i], values[i] = old_slots[order[i]], old_values[order[i]]


@hot_loop
def _ascending(slots: Slots) -> bool:
    descents = 0
    for i in range(len(slots) - 1):
        descents += slots[i] > slots[i + 1]
    return descents == 0


@kernel
def _radix_order(slots: Slots) -> Slots:
    """Like argsort, for slots from -1 up."""
    order = np.empty(len(slots), np.int32)
    spare = np.empty_like(order)
    for i in range(len(order)):
        order[i] = i
    if _ascending(slots):
        return order
    largest = slots.max() + 1
    for shift in range(0, 32, 8):
        if largest >> shift == 0:
            break
        starts = np.zeros(257, np.int64)
        for slot in slots:
            starts[((slot + 1) >> shift & 255) + 1] += 1
        for digit in range(256):
            starts[digit + 1] += starts[digit]
        for place in order:
            digit = (slots[place] + 1) >> shift & 255
            spare[starts[digit]] = place
            starts[digit] += 1
        order, spare = spare, order
    return order
