"""Whether one model loses less than another on the same samples: a bound that may be read at any time.

Each sample gives a saving d, the champion's loss less the challenger's, scaled into [-1, 1]. For 0 <= l < 1,

    exp(l * sum(d - E[d | the past]) - psi(l) * sum(d ** 2)),    psi(l) = -log(1 - l) - l

is a supermartingale (Fan, Grama and Liu, 2015), whatever the models learn and however the stream drifts. So
it ever passes 1 / alpha with a chance of at most alpha, which makes a confidence sequence for the expected
savings. Its width follows the savings' own size, so the many rows on which two models of a rare class agree
add nothing to it.

A new challenger starts out worse, and should not be judged by that for ever. So a sequence starts at each
power of two, and the one in force leaves out the first eighth to quarter of the samples. The error chance is
shared among all starts, both signs and a grid of l.
"""

import math

import numpy as np

from learners.assessment import Evidence, Loss, Verdict
from learners.core.arrays import Floats
from learners.core.jit import kernel
from learners.core.losses import LOGISTIC, loss_and_residual
from learners.core.records import Record, Records, as_table
from learners.core.snapshot import State, StateReader

ERROR_CHANCE = 0.05
LEAST_GAIN = 0.01
"""Two models nearer than this share of their loss are equally good."""

# A larger difference in one sample counts as this: in nats, or in the usual absolute error.
_LARGEST_SAVING = 4.0
_LARGEST_LOG_LOSS = 34.5
_USUAL_ERROR_SAMPLES = 256
_N_SPANS = 54
_FIRST_SPAN = 6
_SPANS_JUDGED = 3
_BETS = 1 / (1 + 2.0 ** np.arange(-2, 13))
_PSI = -np.log1p(-_BETS) - _BETS


class _Progress(Record):
    compared: float
    usual_error: float


class _Span(Record):
    """Sums over the samples whose numbers, from 0, have one bit length."""

    count: float
    savings: float
    squares: float
    champion: float
    challenger: float


class Duel:
    """Scores come as the learners give them. A row that either side could not predict is left out."""

    def __init__(self, loss: Loss) -> None:
        self.loss = loss
        self._progress = _Progress.zeros()
        self._spans = _Span.zeros(_N_SPANS)

    @property
    def compared(self) -> int:
        return int(self._progress["compared"][0])

    def record(self, champion: Floats, challenger: Floats, targets: Floats) -> None:
        is_regression, by_chances = self.loss == "absolute_error", self.loss == "log_loss"
        _record(self._progress, self._spans, champion, challenger, targets, is_regression, by_chances)

    def judge(self) -> tuple[Verdict, Evidence]:
        first = max(self.compared.bit_length() - _SPANS_JUDGED + 1, _FIRST_SPAN)
        count, savings, squares, *losses = as_table(self._spans)[first:].sum(axis=0).tolist()
        if (loss := max(losses)) < 1e-100:
            return "undecided", Evidence(self.loss, int(count), None, None, None)
        start = first - _FIRST_SPAN + 1
        surprise = math.log(2 * len(_BETS) * start * (start + 1) / ERROR_CHANCE)
        radius = float(np.min((surprise + _PSI * squares) / _BETS))
        low, high = max((savings - radius) / loss, -1.0), min((savings + radius) / loss, 1.0)
        verdict: Verdict = "better" if low > LEAST_GAIN else "worse" if high < -LEAST_GAIN else "undecided"
        return verdict, Evidence(self.loss, int(count), savings / loss, low, high)

    def dump(self) -> State:
        return {"progress": as_table(self._progress), "spans": as_table(self._spans)}

    def restore(self, state: StateReader) -> None:
        self._progress = _Progress.of_table(state.array("progress", np.float64, (1, _Progress.width()), 0))
        state.require(self.compared < 2**52, "progress")
        spans = state.array("spans", np.float64, (_N_SPANS, _Span.width()), -1e20, 1e20)
        self._spans = _Span.of_table(spans)


@kernel
def _class_loss(scores: Floats, target: float, by_chances: bool, residual: Floats) -> float:
    if by_chances:
        return min(loss_and_residual(LOGISTIC, scores, target, residual), _LARGEST_LOG_LOSS)
    best = int(scores[0] > 0) if len(scores) == 1 else int(np.argmax(scores))
    return 1.0 * (best != target)


@kernel
def _record(
    all_progress: Records,
    spans: Records,
    champion: Floats,
    challenger: Floats,
    targets: Floats,
    is_regression: bool,
    by_chances: bool,
) -> None:
    progress, residual = all_progress[0], np.empty(champion.shape[1])
    for row in range(len(targets)):
        if is_regression:
            first, second = abs(champion[row, 0] - targets[row]), abs(challenger[row, 0] - targets[row])
        else:
            first = _class_loss(champion[row], targets[row], by_chances, residual)
            second = _class_loss(challenger[row], targets[row], by_chances, residual)
        if math.isnan(champion[row, 0]) or math.isnan(challenger[row, 0]) or not first + second < 1e200:
            continue
        span = spans[math.frexp(progress.compared)[1]]
        progress.compared += 1
        unit = _LARGEST_SAVING if by_chances else 1.0
        if is_regression:
            # The unit rests on earlier rows alone, and one wild row moves it only so far.
            usual, both = progress.usual_error, (first + second) / 2
            unit = max(_LARGEST_SAVING * usual, 1e-100)
            step = (min(both, 16 * usual) if usual > 0 else both) - usual
            progress.usual_error += step / min(progress.compared, _USUAL_ERROR_SAMPLES)
        saving = min(max((first - second) / unit, -1.0), 1.0)
        lesser = min(min(first, second) / unit, 4.0)
        span.count += 1
        span.savings += saving
        span.squares += saving * saving
        span.champion += lesser + max(saving, 0.0)
        span.challenger += lesser + max(-saving, 0.0)
