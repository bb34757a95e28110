"""What Algorithm 1 and its baselines share: weights that are a function of the summed subgradients."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from learners.core.arrays import Counts, Floats, Slots, retargeted, with_outputs, with_room
from learners.core.jit import hot_loop
from learners.core.learner import Learner, Rescale, Samples
from learners.core.losses import LOSS_CODES, SQUARED, loss_and_residual
from learners.core.params import Setup
from learners.core.records import Record, as_table
from learners.core.snapshot import Section, State, StateReader
from learners.core.thinning import Thinning

LARGEST_SUM = 1e130
# Their penalties are absolute, and the hinge loss learns nothing unless the classes are about even.
_COMMON_PER_RARE = 1.2
_LEAST_WEIGHT = 1e-30
_ROWS_PER_CALL = 2**16


class Totals(Record):
    samples: float
    weight: float
    stepped_weight: float
    """The samples' weight when the last step ended."""
    largest_target: float


class Averaging(Learner):
    """Tables have a row for the constant feature, then one per slot. Sums are of negated subgradients."""

    def __init__(self, setup: Setup, batch_size: int) -> None:
        super().__init__(setup)
        self._loss = LOSS_CODES[setup.params.loss]
        self._batch_size = batch_size
        self._sums: Floats = np.zeros((1, 1))
        self._totals = Totals.zeros()
        self._served: Floats | None = None
        self._thinning = Thinning(setup, _COMMON_PER_RARE)

    @property
    def weights(self) -> Floats:
        return self._served_table()[1:]

    @property
    def intercept(self) -> Floats:
        return self._thinning.served(self._served_table()[0])

    def learn(self, scaled: Samples, raw: Samples) -> Floats:
        self._served = None
        return self._thinning.served(self._learn(self._thinning.thin(scaled), np.arange(len(scaled.targets))))

    def review(self, rescale: Rescale) -> None:
        was_whole = self._thinning.share == 1
        if (ratio := self._thinning.review()) < 1 and was_whole:
            # The rows before were nearly all common ones, and would outweigh the thinned stream for long.
            self._fade(ratio)

    def retarget(self, ratio: float, moved: float) -> None:
        old, self._served = self.intercept[0], None
        new = retargeted(np.array([old]), ratio, moved)[0]
        for table in self._linear_tables():
            table[0] *= new / old if old else 0.0
            table[1:] *= min(ratio, 1.0)
        self._totals["largest_target"] *= min(ratio, 1.0)

    def add_features(self, n_features: int) -> None:
        self._sums, self._served = with_room(self._sums, n_features + 1), None

    def add_outputs(self, n_outputs: int) -> None:
        self._sums, self._served = with_outputs(self._used(self._sums), n_outputs), None

    def keep_features(self, slots: Slots) -> None:
        self._sums, self._served = self._sums[table_rows(slots)], None

    def dump(self) -> State:
        return {
            "sums": self._used(self._sums),
            "totals": as_table(self._totals)[0],
            "thinning": Section(self._thinning.dump()),
        }

    def restore(self, state: StateReader) -> None:
        shape = (self.n_features + 1, self.n_outputs)
        self._sums = state.array("sums", np.float64, shape, -LARGEST_SUM, LARGEST_SUM)
        self._totals = Totals.of_table(state.array("totals", np.float64, (Totals.width(),), 0, 1e60))
        state.require(self._totals["samples"][0] <= 2**53, "totals")
        self._thinning.restore(state.section("thinning"))
        self._served = None

    @abstractmethod
    def _learn(self, rows: Samples, order: Counts) -> Floats:
        """Learn these of the rows in turn, and return the scores served before each."""

    @abstractmethod
    def _serve(self) -> Floats:
        """The table of served weights."""

    @abstractmethod
    def _linear_tables(self) -> tuple[Floats, ...]:
        """Those that are in the target's units."""

    def _fade(self, factor: float) -> None:
        """Make the rows so far count for this much against later ones. The weights stay as they are."""
        self._sums *= factor
        self._totals["weight"] *= factor
        self._totals["stepped_weight"] *= factor
        self._served = None

    @property
    def _steps(self) -> int:
        return int(self._totals["samples"][0]) // self._batch_size

    def _used(self, table: Floats) -> Floats:
        return table[: self.n_features + 1]

    def _served_table(self) -> Floats:
        if self._served is None:
            self._served = self._serve()
        return self._served

    def _draws(self, n_rows: int, n_steps: int) -> Iterator[Counts]:
        """The rows of a batch fit: shuffled passes over the data, a stretch at a time."""
        generator = np.random.default_rng(self.setup.seed)
        left = n_steps * self._batch_size
        while left:
            if n_passes := min(left, _ROWS_PER_CALL) // n_rows:
                order = generator.permuted(np.tile(np.arange(n_rows), (n_passes, 1)), axis=1).ravel()
            else:
                order = generator.choice(n_rows, min(left, n_rows), replace=False)
            left -= len(order)
            for start in range(0, len(order), _ROWS_PER_CALL):
                self._served = None
                yield order[start : start + _ROWS_PER_CALL]


def table_rows(slots: Slots) -> Counts:
    return np.concatenate([[0], slots + 1])


@hot_loop
def take_sample(
    totals: Totals, loss: int, scores: Floats, rows: Samples, row: int, reach: float, pull: Floats
) -> bool:
    """Count the sample, and set `pull` to its negated, weighted residual. Returns whether that is not zero.

    `reach`, which only squared loss needs, is how far a mean residual of 1 moves this row's own score.
    """
    target, weight = rows.targets[row], rows.weights[row]
    totals.samples += 1
    totals.weight += weight
    totals.largest_target = max(totals.largest_target, abs(target) if loss == SQUARED else 1.0)
    loss_and_residual(loss, scores, target, pull)
    if loss == SQUARED:
        # The first steps are long, and on squared loss an overshoot grows exponentially. So a step stops
        # at its target, and a wild residual is cut. Neither touches a model that has settled.
        limit = 2 * totals.largest_target
        pull[0] = min(max(pull[0], -limit), limit) / max(weight / totals.weight * reach, 1.0)
    pulls = False
    for k in range(len(pull)):
        pull[k] *= -weight
        pulls |= pull[k] != 0
    return pulls


@hot_loop
def ends_step(totals: Totals, batch_size: int) -> bool:
    """Whether the latest sample completes a mini-batch, whose weight then joins the mean."""
    if int(totals.samples) % batch_size:
        return False
    totals.stepped_weight = totals.weight
    return True


@hot_loop
def mean_factor(totals: Totals) -> float:
    """What turns a sum of subgradients into their weighted mean."""
    return float(1 / max(totals.stepped_weight, _LEAST_WEIGHT))


@hot_loop
def squared_norm(table: Floats, j: int) -> float:
    total = 0.0
    for k in range(table.shape[1]):
        total += table[j, k] * table[j, k]
    return total


@hot_loop
def table_row(rows: Samples, entry: int) -> int:
    # Unsigned, an index needs no test for being negative.
    return np.uint64(np.uint32(rows.slots[np.uint64(entry)]) + np.uint32(1))  # type: ignore[return-value]
