"""The coordinator's side of a round: the workers' changes, added to the model."""

import math

import numpy as np

from learners.backfill.moments import MomentMerge
from learners.backfill.race import Trial, lanes_of
from learners.backfill.sums import SumMerge
from learners.core.arrays import Counts
from learners.core.records import as_table
from learners.core.snapshot import StateReader, pack, unpack
from learners.engine import Engine, growth, reviews
from learners.engine.observe import record
from learners.errors import SpecError
from learners.features.batch import Batch
from learners.features.moments import Moments
from learners.features.values import Kind
from learners.rda.lanes import Clock
from learners.spec import Spec

_TIME_PER_SQUARED_WORKER = 100


def check_spec(spec: Spec) -> None:
    """Refuse a learner whose state is not made of sums."""
    if spec.learner not in ("auto", "reweighted-rda"):
        raise SpecError(f"{spec.learner} cannot learn on many workers; only auto and reweighted-rda can")
    if getattr(spec.params, "variant", None) == "paper":
        raise SpecError("the paper variant of reweighted-rda cannot learn on many workers; streaming can")


def add_classes(model: Engine, batch: Batch) -> list[str]:
    """Workers must number the classes alike, so all are added before the first round. Returns warnings."""
    _, arrivals = model.classes.number(batch)
    return [warning for label in arrivals.values() for warning in growth.add_class(model, label, None)]


def most_workers(model: Engine) -> int:
    """How many may share the next round.

    After t rows, steps k times as long are as noisy as those of a learner that has seen t / k^2. Common rows
    count at their pace, so a rare class needs more of them. Rows that are forgotten do not count.
    """
    state = model.learner.dump()
    time = min(Clock.of_table(state["clock"])["time"][0], lanes_of(state["ledger"])["memory"].max())
    return max(int(math.sqrt(time / _TIME_PER_SQUARED_WORKER)), 1)


class Merge:
    """One round. Give `start` to k workers, `add` their changes in a fixed order, and `finish`.

    It takes the model over, and holds one change at a time.
    """

    def __init__(self, model: Engine, k: int) -> None:
        self.start = pack(model.dump())
        self._model, self._k = model, k
        self._sums = SumMerge(model.learner.dump())
        scaler, now = model.scaler.dump(), model.samples_learned
        self._moments, self._pool = MomentMerge(scaler["moments"], now), scaler["pool"]
        self._target = MomentMerge(model.target.dump()["moments"], now)
        self._trials: list[Trial] = []
        self._seen = self._learned = 0

    def add(self, data: bytes) -> list[str]:
        """Returns the worker's warnings."""
        change = unpack(data)
        if self._k == 1:
            self._model = Engine.restore(change.section("model"))
        else:
            self._add(change)
        return change.value("warnings", list[str])

    def finish(self) -> Engine:
        model, n_rows = self._model, self._learned
        model.samples_seen += self._seen
        if not n_rows:
            return model
        model.learner.restore(unpack(pack(self._sums.merged(model.learner.dump(), self._trials, n_rows))))
        moments = as_table(self._moments.merged(model.scaler.dump()["moments"], n_rows))
        model.scaler.restore(unpack(pack({"moments": moments, "pool": self._pool})), len(model.vocabulary))
        if model.regression and model.spec.scale:
            moments = as_table(self._target.merged(model.target.dump()["moments"], n_rows))
            model.target.restore(unpack(pack({"moments": moments})))
        model.samples_learned += n_rows
        if len(model.vocabulary) > model.capacity():
            growth.evict(model, model.capacity() * 3 // 4, None)
        reviews.review(model, None)
        return model

    def _add(self, change: StateReader) -> None:
        model, n_rows = self._model, change.count("learned")
        self._seen, self._learned = self._seen + change.count("seen"), self._learned + n_rows
        self._trials += change.value("trials", list[Trial])
        slots = self._slots(tuple(change.value("keys", list[str])), change.value("kinds", dict[str, Kind]))
        self._sums.add(change.section("learner"), slots)

        moments = Moments.of_table(change.array("moments", np.float64, (len(slots), Moments.width())))
        self._moments.add(slots[slots >= 0], moments[slots >= 0], n_rows)
        target = Moments.of_table(change.array("target", np.float64, (1, Moments.width())))
        self._target.add(np.zeros(1, np.int64), target, n_rows)
        # The pool has only to be about right, and the one with most members knows most.
        self._pool = max(change.array("pool", np.float64, self._pool.shape), self._pool, key=lambda p: p[0])

        summed = model.new_metrics()
        summed.restore(change.section("metrics"), len(model.classes))
        model.metrics.absorb(summed)
        scores = change.array("scores", np.float64, (None, model.learner.n_outputs), allow_nan=True)
        record(model.metrics, scores, change.array("targets", np.float64, (len(scores),)))

    def _slots(self, keys: tuple[str, ...], kinds: dict[str, Kind]) -> Counts:
        """New features are added up to twice the limit, which `finish` restores. Past that they get -1."""
        model, vocabulary = self._model, self._model.vocabulary
        new = np.flatnonzero(vocabulary.lookup(keys) < 0)
        if columns := new[: max(2 * model.capacity() - len(vocabulary), 0)].tolist():
            growth.add_features(model, keys, [0] * len(columns), columns)
            vocabulary.moments |= {keys[at]: kinds[keys[at]] for at in columns if keys[at] in kinds}
        return vocabulary.lookup(keys).astype(np.int64)
