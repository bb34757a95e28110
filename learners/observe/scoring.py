"""Scoring a classifier's rows, one by one: the kernel, and the state that it writes."""

import math

import numpy as np

from learners.core.arrays import Counts, Floats
from learners.core.jit import kernel
from learners.core.losses import LOGISTIC, loss_and_residual
from learners.core.records import Int32, Record, Records
from learners.observe.metrics import RECENT
from learners.observe.ranking import LARGEST_SCORE

IMPOSSIBLE = math.log(1e-300)
"""The score of a class that was given no chance."""

_SMALL_EDGES = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4)
BIN_EDGES = (0.0, *_SMALL_EDGES, 0.5, *(round(1 - edge, 3) for edge in reversed(_SMALL_EDGES)), 1.0)
"""Of calibration. They crowd at both ends, where the chances of a rare class are."""

_BIN_OF_THOUSANDTH = (np.searchsorted(BIN_EDGES[1:-1], (np.arange(1001) + 0.5) / 1000)).astype(np.uint8)
# The cap is the loss of a probability of 1e-15.
_LARGEST_LOG_LOSS = 34.5


class Totals(Record):
    scored: float
    losses: float
    loss_sum: float
    last_target: float
    streak: float
    """How many samples in a row have had `last_target`."""


class Scored(Record):
    target: Int32
    predicted: Int32
    loss: float
    """Negative for a class that nobody had seen: it counts as a miss, but had no probability."""
    score: float
    """The second class's against the first's. NaN with more classes, and in a row from format 1."""


class Tally(Record):
    """Of one class."""

    hits: float
    predicted: float
    actual: float
    unscored: float


class Bin(Record):
    """Of the second class's chance, or with more classes the predicted one's."""

    count: float
    chances: float
    outcomes: float


@kernel
def score_rows(
    all_totals: Records,
    ring: Records,
    tallies: Records,
    bins: Records,
    scores: Floats,
    targets: Floats,
    answers: Counts,
    start: int,
    n_before: int,
    n_classes: int,
) -> int:
    """Score the rows from `start` on. Returns the row after the one that fills the ring, or 0 if none does.

    Row 0 was predicted among `n_before` classes. `answers` is empty, or has for each row the class that was
    served, and -1 where that is the one with the best score.
    """
    totals, residual = all_totals[0], np.empty(scores.shape[1])
    place = int(totals.scored) % RECENT
    for row in range(start, len(targets)):
        target, known = int(targets[row]), n_classes if row else n_before
        totals.streak = 1 + totals.streak * (target == totals.last_target)
        totals.last_target = target
        if known == 0 or math.isnan(scores[row, 0]):
            tallies[target].unscored += 1
            continue
        best, score, loss = 0, math.nan, 0.0
        if scores.shape[1] == 1:
            score = min(max(scores[row, 0], -LARGEST_SCORE), LARGEST_SCORE) if known > 1 else IMPOSSIBLE
            best = int(score > 0)
        else:
            for k in range(known):
                if scores[row, k] > scores[row, best]:
                    best = k
        if target >= known:
            loss = -1.0
        elif known > 1:
            loss = min(loss_and_residual(LOGISTIC, scores[row], target, residual), _LARGEST_LOG_LOSS)
            judged = best if len(residual) > 1 else 1
            chance = residual[best if len(residual) > 1 else 0] + (target == judged)
            # An infinite score leaves no chance to speak of.
            if 0 <= chance <= 1:
                tally = bins[_BIN_OF_THOUSANDTH[int(1000 * chance)]]
                tally.count += 1
                tally.chances += chance
                tally.outcomes += target == judged
        predicted = answers[row] if len(answers) and answers[row] >= 0 else best
        tallies[target].hits += predicted == target
        tallies[predicted].predicted += 1
        tallies[target].actual += 1
        totals.losses += loss >= 0
        totals.loss_sum += max(loss, 0.0)
        totals.scored += 1
        kept = ring[place]
        kept.target, kept.predicted, kept.loss, kept.score = target, predicted, loss, score
        place += 1
        if place == RECENT:
            return row + 1
    return 0


@kernel
def tally_rows(scored: Records, tallies: Records) -> tuple[float, float]:
    """Add to `tallies`, and return the number and the sum of the log losses."""
    losses = loss_sum = 0.0
    for i in range(len(scored)):
        row = scored[i]
        tallies[row.target].hits += row.predicted == row.target
        tallies[row.predicted].predicted += 1
        tallies[row.target].actual += 1
        losses += row.loss >= 0
        loss_sum += max(row.loss, 0.0)
    return losses, loss_sum
