"""Kernels that put a batch's rows in canonical form: by slot, ascending, without zeros.

Everything after this step sees the same row whatever the order of its fields, whether its zeros were
written, and whichever format it came in. That is what makes results bit-identical.
"""

import numpy as np

from learners.arrays import Counts, Floats, Slots
from learners.jit import CACHED_FLOATS, hot_loop, inline, kernel, prefetch

_RANK_SORT_UP_TO = 256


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
    order = _sorted_order(slot_of[: indptr[-1] - indptr[-2] if dense and n_rows else 0])
    ordered_slots = slot_of[order]
    size, novel = 0, False
    for row in range(n_rows):
        if len(slot_of) > CACHED_FLOATS and not dense:
            for column in columns[indptr[row + 1] : 2 * indptr[row + 1] - indptr[row]]:
                prefetch(slot_of, column)
        row_values = values[indptr[row] : indptr[row + 1]]
        slots, kept = out_slots[size:], out_values[size:]
        if dense:
            count, row_novel = _gather_dense(row_values, order, ordered_slots, slots, kept)
        else:
            count, row_novel = _gather_sparse(row_values, columns[indptr[row] :], slot_of, slots, kept)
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
    count, novel = 0, False
    for i in range(len(row)):
        value = row[np.uint32(order[i])]
        out_slots[np.uint64(count)], out_values[np.uint64(count)] = slots[i], value
        if slots[i] < 0:
            novel |= abs(value) > 0
        else:
            count += value != 0
    return count, novel


@inline
def _gather_sparse(
    row: Floats, columns: Slots, slot_of: Slots, out_slots: Slots, out_values: Floats
) -> tuple[int, bool]:
    # Looked up in a loop of their own, the cache misses of a large vocabulary overlap.
    for i in range(len(row)):
        out_slots[i] = slot_of[columns[i]]
    count, novel, ascending = 0, False, True
    for i in range(len(row)):
        if out_slots[i] < 0:
            novel |= abs(row[i]) > 0
        elif row[i] != 0:
            ascending &= count == 0 or out_slots[count - 1] < out_slots[i]
            out_slots[count], out_values[count] = out_slots[i], row[i]
            count += 1
    if not ascending:
        slots, values = out_slots[:count].copy(), out_values[:count].copy()
        order = _sorted_order(slots)
        for i in range(count):
            out_slots[i], out_values[i] = slots[order[i]], values[order[i]]
    return count, novel


@kernel
def _sorted_order(slots: Slots) -> Slots:
    """Like argsort, for slots that are distinct but for any number of -1."""
    order = np.empty(len(slots), np.int32)
    if len(slots) > _RANK_SORT_UP_TO:
        return _radix_order(slots, order)
    # Counting the smaller slots is quadratic, but it has no branches and compiles to vector code.
    n_missing = 0
    for i in range(len(slots)):
        rank = np.int32(0)
        for j in range(len(slots)):
            rank = np.int32(rank + (slots[j] < slots[i]))
        if slots[i] < 0:
            rank = np.int32(n_missing)
            n_missing += 1
        order[rank] = i
    return order


@inline
def _radix_order(slots: Slots, order: Slots) -> Slots:
    spare = np.empty_like(order)
    for i in range(len(order)):
        order[i] = i
    for shift in range(0, 32, 8):
        starts = np.zeros(257, np.int64)
        for slot in slots:
            starts[((slot + 1) >> shift & 255) + 1] += 1
        for digit in range(256):
            starts[digit + 1] += starts[digit]
        for i in order:
            digit = (slots[i] + 1) >> shift & 255
            spare[starts[digit]] = i
            starts[digit] += 1
        order, spare = spare, order
    return order
