"""A streaming learner's state as sums, which add, and back. It reads and writes what the learner dumps."""

import math

import numpy as np

from learners.backfill.race import Trial, lanes_of, losses_after
from learners.core.arrays import Counts, Flags, Floats, with_room
from learners.core.rarity import Rarity, common_pace, rareness
from learners.core.records import Records, as_table
from learners.core.snapshot import State, StateReader
from learners.rda.bars import set_bars
from learners.rda.lanes import PRIOR_SQUARES, Clock, Lane, Marks
from learners.rda.race import choose_leader


def change_of(start: State, end: State, slots: Counts, old_slots: Counts, k: int) -> State:
    """A worker's change. The features in `slots` were in `old_slots` at the start, or -1 if they are new."""
    sums, marks = _sums(end["table"][slots]), end["marks"][slots]
    sums[old_slots >= 0] -= _sums(start["table"][old_slots[old_slots >= 0]])
    return {
        "sums": sums / k,
        "last_seen": Marks.of_table(marks)["last_seen"] if marks.size else np.zeros(len(slots), np.int64),
        "ledger": (end["ledger"] - start["ledger"]) / k,
        "clock": (end["clock"] - start["clock"]) / k,
        "debts": end["debts"],
        "rarity": end["rarity"],
    }


class SumMerge:
    def __init__(self, start: State) -> None:
        _, height, n_lanes = start["table"].shape
        self._sums = np.zeros((0, 1 + height // 2, n_lanes))
        self._last_seen: Counts = np.zeros(0, np.int64)
        self._touched: Flags = np.zeros(0, np.bool_)
        self._ledger, self._debts = np.zeros(start["ledger"].shape), np.zeros(start["debts"].shape)
        self._clock = np.zeros(Clock.width())
        self._rarities: list[Floats] = []

    def add(self, change: StateReader, slots: Counts) -> None:
        """`slots` are those of the change's features in the model, and -1 for any that are left out."""
        sums = change.array("sums", np.float64, (len(slots), *self._sums.shape[1:]))
        last_seen = change.array("last_seen", np.int64, (len(slots),))
        size, kept, slots = int(slots.max(initial=-1)) + 1, slots >= 0, slots[slots >= 0]
        self._sums, self._last_seen = with_room(self._sums, size), with_room(self._last_seen, size)
        self._touched = with_room(self._touched, size)
        self._sums[slots] += sums[kept]
        self._last_seen[slots] = np.maximum(self._last_seen[slots], last_seen[kept])
        self._touched[slots] = True
        self._ledger += change.array("ledger", np.float64, self._ledger.shape)
        self._clock += change.array("clock", np.float64, self._clock.shape)
        self._debts += change.array("debts", np.float64, self._debts.shape)
        self._rarities.append(change.array("rarity", np.float64, (Rarity.width(),)))

    def merged(self, start: State, trials: list[Trial], n_rows: int) -> State:
        """`start` is as the round found it, with a row added for each new feature."""
        table, marks = np.array(start["table"]), np.array(start["marks"])
        ledger, clock = start["ledger"] + self._ledger, Clock.of_table(np.array(start["clock"]))
        for name in ("time", "mean_weight"):
            clock[name] += Clock.of_table(self._clock)[name]
        clock["rows"], clock["features"] = clock["rows"] + n_rows, len(table)
        each, rarity, n_outputs = lanes_of(ledger), self._rarity(), table.shape[1] // 2
        for name in ("gain_squares", "intercept_squares"):
            each[name] = np.maximum(each[name], 0)
        rare = rareness(common_pace(rarity[0]))
        set_bars(each, clock[0], n_outputs, rare)

        slots = np.flatnonzero(self._touched)
        allowed = np.ones((len(slots), len(each)), np.bool_)
        if marks.size:
            records, seen = Marks.of_table(marks), np.minimum(self._last_seen[slots], int(clock["time"][0]))
            records["last_seen"][slots] = np.maximum(records["last_seen"][slots], seen)
            allowed = records["barred"][slots, None] >> np.arange(len(each)) & 1 == 0
        was_active = np.asarray(table[slots, 1 : 1 + n_outputs].any(axis=1))
        table[slots] = _cells(_sums(table[slots]) + self._sums[slots], each, was_active, allowed)

        each["settled_loss"] = each["recent_loss"] = losses_after(start, trials, clock["time"][0])
        if len(each) > 1:
            each["n_active"] = table[:, 1 : 1 + n_outputs].any(axis=1).sum(axis=0)
            choose_leader(each, clock[0], rare)
        ledger[: Lane.width()] = as_table(each).T
        return {
            **start,
            "table": table,
            "marks": marks,
            "ledger": ledger,
            "debts": self._debts,
            "clock": as_table(clock)[0],
            "rarity": as_table(rarity)[0],
        }

    def _rarity(self) -> Records:
        """The counts fade, so they are averaged, among the workers that agree on the common class."""
        tables = np.array(self._rarities)
        common = Rarity.of_table(tables)["common"]
        return Rarity.of_table(tables[common == np.bincount(common.astype(np.intp)).argmax()].mean(axis=0))


def _sums(table: Floats) -> Floats:
    """Features by (the summed squared gradients, K dual sums) by lanes."""
    table = np.asarray(table, np.float64)
    return np.concatenate([table[:, :1] ** 2 - PRIOR_SQUARES, table[:, 1 + table.shape[1] // 2 :]], axis=1)


def _cells(sums: Floats, lanes: Records, was_active: Flags, allowed: Flags) -> Floats:
    """Rows of the table, by the rule for W in `rda/streaming.py`."""
    roots, duals = np.sqrt(PRIOR_SQUARES + np.maximum(sums[:, 0], 0)), sums[:, 1:]
    norms = np.linalg.norm(duals, axis=1)
    passes = allowed & (norms > np.where(was_active, lanes["exit_bar"], lanes["entry_bar"]) * roots)
    step = lanes["step"] * math.sqrt(max(duals.shape[1] / 2, 1))
    ratios = np.zeros(norms.shape)
    np.divide(step * (norms - lanes["exit_bar"] * roots), norms * roots, out=ratios, where=passes)
    return np.concatenate([roots[:, None], ratios[:, None] * duals, duals], axis=1)
