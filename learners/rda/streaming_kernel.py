"""One pass of streaming reweighted RDA over some rows, in every lane."""

import math

import numpy as np

from learners.core.arrays import Counts, Floats, Slots
from learners.core.jit import CACHED_FLOATS, hot_loop, kernel
from learners.core.learner import Samples
from learners.core.rarity import common_pace, rareness
from learners.core.records import Records
from learners.rda import streaming_update as update
from learners.rda.bars import set_bars
from learners.rda.lanes import Lanes
from learners.rda.precision import Cells, dither_of
from learners.rda.race import choose_leader
from learners.rda.streaming_score import Scratch, score, take

_DECIDE_EVERY = 8


def learn_rows(lanes: Lanes, rows: Samples, loss: int, times: float = 1.0) -> Floats:
    """Learn each row as if it came `times` times, and return the scores that the leading lane served."""
    # Telling a named tuple's type takes numba longer than learning a row does.
    return _learn_rows(*lanes, *rows, loss, times)


@kernel
def _learn_rows(
    table: Cells,
    marks: Records,
    each: Records,
    intercepts: Floats,
    debts: Floats,
    clock: Records,
    rarity: Records,
    works: Records,
    leading: Floats,
    indptr: Counts,
    slots: Slots,
    values: Floats,
    targets: Floats,
    weights: Floats,
    loss: int,
    times: float,
) -> Floats:
    lanes = Lanes(table, marks, each, intercepts, debts, clock, rarity, works, leading)
    rows = Samples(indptr, slots, values, targets, weights)
    n_outputs, n_lanes = lanes.intercepts.shape
    leader, width = clock[0].leader, n_outputs * n_lanes
    scratch = Scratch(np.empty(width), np.empty(width, table.dtype), np.empty(n_outputs), np.empty(n_outputs))
    work = works[0]
    work.times = times
    for number, lane in enumerate(lanes.each):
        work.per_memory[number] = 1 / lane.memory if times == 1 else 1 - (1 - 1 / lane.memory) ** times
        # The outputs share one sum of squares, which would otherwise slow each of them.
        work.step[number] = lane.step * math.sqrt(max(n_outputs / 2, 1))
        work.epsilon[number] = lane.epsilon
    served = np.empty((len(rows.targets), n_outputs))
    _learn_each(lanes, lanes.table.reshape(-1), rows, loss, scratch, served)
    if n_lanes > 1:
        _copy_leader(lanes, slots, clock[0].leader != leader)
    return served


@hot_loop
def _copy_leader(lanes: Lanes, slots: Slots, is_new: bool) -> None:
    """The cost follows the rows, unless the lead has changed."""
    n_features = min(int(lanes.clock[0].features), len(lanes.table), len(lanes.leading))
    everything, leader = is_new or len(slots) >= n_features, int(lanes.clock[0].leader)
    for i in range(n_features if everything else len(slots)):
        slot = i if everything else slots[i]
        for k in range(len(lanes.intercepts)):
            lanes.leading[slot, k] = lanes.table[slot, 1 + k, leader]


@hot_loop
def _learn_each(
    lanes: Lanes, cells: Cells, rows: Samples, loss: int, scratch: Scratch, served: Floats
) -> None:
    marks, clock, work, pulls = lanes.marks, lanes.clock[0], lanes.work[0], scratch.pulls
    n_outputs, n_lanes = len(lanes.intercepts), len(work.step)
    for row in range(len(served)):
        first, last = rows.indptr[row], rows.indptr[row + 1]
        slots, values = rows.slots[first:last], rows.values[first:last]
        ahead = rows.slots[last : 2 * last - first if len(cells) > CACHED_FLOATS else last]
        if last > first:
            clock.features = max(clock.features, slots[-1] + 1)
        if int(clock.rows) % _DECIDE_EVERY == 0:
            set_bars(lanes.each, clock, n_outputs, rareness(common_pace(lanes.rarity[0])))
        sample = take(lanes, loss, rows.targets[row], rows.weights[row], work.times)
        work.dither = dither_of(clock.rows)

        update.sum_row(cells, slots, values, scratch.sums, work)
        for lane in range(n_lanes):
            score(lanes, lane, loss, sample, work, scratch)
            for k in range(n_outputs if lane == clock.leader else 0):
                served[row, k] = scratch.scores[k]
        if n_outputs == 1:
            update.update_one_output(cells, marks, slots, values, ahead, work, pulls)
        else:
            update.update_outputs(cells, marks, slots, values, ahead, work, pulls)

        for i in range(len(slots) if len(marks) else 0):
            marks[slots[i]].last_seen = clock.time
        if n_lanes > 1:
            for lane in range(n_lanes):
                lanes.each[lane].n_active += work.growth[lane]
                work.growth[lane] = 0.0
            if int(clock.rows) % _DECIDE_EVERY == 0:
                choose_leader(lanes.each, clock, sample.rareness)
