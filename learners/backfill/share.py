"""A worker's task: one share of a round, as a pure function of the model, the rows and k."""

from dataclasses import replace

import numpy as np

from learners.backfill import race
from learners.backfill.moments import closed
from learners.backfill.sums import change_of
from learners.core.arrays import Counts, Floats
from learners.core.records import as_table
from learners.core.snapshot import Section, State, pack, unpack
from learners.engine import Engine
from learners.engine.admit import admit
from learners.engine.arrange import runs
from learners.engine.learn import scale_and_learn
from learners.engine.observe import record
from learners.features.batch import Batch
from learners.observe.metrics import RECENT
from learners.rda.streaming import StreamingRda

_NEVER = 2**53
_FEW_WORKERS = 4
"""Among more, a worker's own model is too noisy for the metrics, and the rows are scored apart."""


def learn_share(model: bytes, batch: Batch, k: int) -> bytes:
    """The change that `Merge.add` takes. Beside other workers, the model must know the batch's classes."""
    engine = Engine.restore(unpack(model))
    if k == 1:
        warnings = engine.apply(batch)
        return pack({"warnings": warnings, "model": Section(engine.dump())})
    n_seen = len(batch)
    if not batch.weights.all():
        batch = batch.take(np.flatnonzero(batch.weights))
    targets, arrivals = admit(engine, batch)
    assert not arrivals
    scores, trials = _as_found(engine, batch) if k > _FEW_WORKERS else None, []
    if n_tried := race.trial_rows(engine.learner.dump(), len(batch), k):
        trials.append(_trial(engine, batch.take(range(n_tried))))
        del engine
        engine = Engine.restore(unpack(model))
    learned, own_scores = _learned(engine, batch, targets, k)
    scored = _scored(engine, own_scores if scores is None else scores, targets)
    return pack({"seen": n_seen, "learned": len(batch), "trials": trials, **scored, **learned})


def _as_found(engine: Engine, batch: Batch) -> list[Floats]:
    """The scores of the model as the round found it."""
    pieces = (batch.indptr[first : first + RECENT + 1] for first in range(0, len(batch), RECENT))
    return [engine.predictor.scores(replace(batch, indptr=indptr)) for indptr in pieces]


def _scored(engine: Engine, pieces: list[Floats], targets: Floats) -> State:
    """The latest scores go as they are, to become the `recent` ones."""
    scores = np.concatenate(pieces or [np.zeros((0, engine.learner.n_outputs))])
    metrics, summed = engine.new_metrics(), max(len(targets) // RECENT - 1, 0) * RECENT
    record(metrics, scores[:summed], targets[:summed])
    return {"metrics": Section(metrics.dump()), "scores": scores[summed:], "targets": targets[summed:]}


def _trial(engine: Engine, batch: Batch) -> race.Trial:
    """It spoils the engine."""
    start = race.for_trial(engine.learner.dump())
    engine.learner.restore(unpack(pack(start)))
    engine.next_review = _NEVER
    engine.apply(batch)
    return race.trial_of(start, engine.learner.dump())


def _learned(engine: Engine, batch: Batch, targets: Floats, k: int) -> tuple[State, list[Floats]]:
    """The change, and the scores that the worker's own model gave."""
    learner, vocabulary, since = engine.learner, engine.vocabulary, engine.samples_learned
    assert isinstance(learner, StreamingRda)
    old_keys, start = tuple(vocabulary.keys), learner.dump()
    # What is owed to the features is repaid once in all, though a repayment counts k times.
    # The learner takes up a copy, so `start` stays as it is.
    learner.restore(unpack(pack({**start, "debts": start["debts"] / k})))
    # Reviews choose features and forget them, on which all must agree. They are left to the merge.
    learner.times, engine.next_review = float(k), _NEVER
    warnings: list[str] = []
    scores = [scale_and_learn(engine, run.raw) for run in runs(engine, batch, targets, {}, None, warnings)]

    centres, _ = engine.scaler.affine(np.arange(len(vocabulary), dtype=np.int32))
    slots = np.flatnonzero((engine.scaler.last_seen() >= since) | (centres != 0))
    end, scaler, now = learner.dump(), engine.scaler.dump(), engine.samples_learned
    return {
        "warnings": list(dict.fromkeys(warnings)),
        "keys": vocabulary.keys.take(slots),
        "kinds": vocabulary.moments,
        "learner": Section(change_of(start, end, slots, _old_slots(engine, old_keys)[slots], k)),
        "moments": as_table(closed(scaler["moments"][slots], now)),
        "pool": scaler["pool"],
        "target": as_table(closed(engine.target.dump()["moments"], now)),
    }, scores


def _old_slots(engine: Engine, old_keys: tuple[str, ...]) -> Counts:
    """Where each feature was at the start, or -1. Features move when room is made."""
    old_slots, slots = np.full(len(engine.vocabulary), -1), engine.vocabulary.lookup(old_keys)
    old_slots[slots[slots >= 0]] = np.flatnonzero(slots >= 0)
    return old_slots
