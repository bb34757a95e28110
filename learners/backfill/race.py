"""The race between lanes, across workers.

A worker's own model takes steps k times as long, so it is noisier than the merged one, and its losses would
favour the slowest lane. They would also miss how a merge jolts a lane of long steps. So each worker first
gives the merged model a trial, on some rows that count once.
"""

import math
from typing import NamedTuple

import numpy as np

from learners.core.arrays import Floats
from learners.core.records import Records, as_table
from learners.core.snapshot import State
from learners.rda.lanes import NEVER_LEADS, Clock, Lane

_TRIAL_TIME = 8000
_LONG_WINDOW = 20_000


class Trial(NamedTuple):
    time: float
    losses: list[float]
    """Each lane's mean."""


def trial_rows(state: State, n_rows: int, k: int) -> int:
    """How many of a worker's rows: more if a class is rare, and none without a race."""
    if state["table"].shape[2] == 1:
        return 0
    clock = Clock.of_table(state["clock"])[0]
    return min(n_rows, math.ceil(_TRIAL_TIME / k * clock["rows"] / max(clock["time"], 1)))


def for_trial(state: State) -> State:
    """With the race begun anew and no upset possible, so that its losses are those of the next rows alone."""
    ledger, clock = np.array(state["ledger"]), Clock.of_table(np.array(state["clock"]))
    each = lanes_of(ledger)
    each["settled_loss"], each["price"], clock["last_upset"] = 0, NEVER_LEADS, clock["time"]
    ledger[: Lane.width()] = as_table(each).T
    return {**state, "ledger": ledger, "clock": as_table(clock)[0]}


def trial_of(start: State, end: State) -> Trial:
    time = Clock.of_table(end["clock"] - start["clock"])["time"][0]
    return Trial(float(time), lanes_of(end["ledger"])["settled_loss"].tolist())


def losses_after(start: State, trials: list[Trial], time: float) -> Floats:
    """Each lane's loss at the end of a round. The earlier one fades about as it would on one stream."""
    earlier, began = lanes_of(start["ledger"])["settled_loss"], Clock.of_table(start["clock"])["time"][0]
    tried = sum(trial.time for trial in trials)
    if not tried:
        return earlier
    latest = sum(trial.time * np.array(trial.losses) for trial in trials) / tried
    share = min(max(1 - (began / time) ** 3, tried / _LONG_WINDOW), 1)
    return np.asarray(earlier + share * (latest - earlier))


def lanes_of(ledger: Floats) -> Records:
    return Lane.of_table(np.array(ledger[: Lane.width()].T, np.float64))
