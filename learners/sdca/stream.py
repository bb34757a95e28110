"""Variance-reduced stochastic DCA over a sliding window.

Each kept row stores its last residual, and the table holds the sum of the gradients that those give. A step
refreshes a few random rows and uses their change as a SAGA correction. It visits only the contenders:
features that are active or whose stored gradient is above their own level. No other could leave zero.
"""

from typing import NamedTuple

import numpy as np

from learners.core.arrays import Floats, Slots
from learners.core.draws import draw
from learners.core.jit import inline, kernel
from learners.core.learner import Samples
from learners.core.losses import SQUARED, loss_and_residual
from learners.core.records import Int32, Record, Records
from learners.core.replay import Ring, drop_oldest, is_overfull, push
from learners.sdca.step import (
    Coefficients,
    Index,
    Penalty,
    bounded,
    feature_bar,
    linearise,
    residual_variance,
    set_levels,
    shrink,
    squared_norm,
)

IDLE, CONTENDING, ACTIVE = range(3)
"""A feature's standing."""

_LEAST_CURVATURE = 0.01
_LEAST_TOTAL = 1e-100
_CONTENDERS_PER_ENTRY = 4


class Rule(NamedTuple):
    loss: int
    penalty: Penalty
    step: float
    replay: int
    batch_size: int
    seed: int


class Tally(Record):
    standing: Int32
    occurrences: Int32


class Mass(Record):
    """Sums over the window's rows."""

    weight: float
    peak_weight: float
    """Since the last rebuild."""
    curvature: float
    """The intercept's."""


class Counters(Record):
    n_contenders: int
    n_groups: int
    credit: int
    """Replays that are owed."""
    since_rebuild: int
    since_rescaling: int
    draws: int


class Sums(NamedTuple):
    """Sums over the window's rows by feature, with x a value, r a stored residual and w a weight."""

    gradient: Floats
    """w r x, by output."""
    noise: Floats
    """(w x)^2 times the variance that r suggests."""
    curvature: Floats
    """w h x^2, where h estimates the loss's second derivative from r."""
    change: Floats
    """What the current step has added to an active feature's `gradient`; zero between steps."""
    tally: Records
    contenders: Slots


class Totals(NamedTuple):
    intercept: Floats
    gradient: Floats
    """The intercept's."""
    sums: Records
    """One `Mass`."""
    counts: Records
    """One `Counters`."""


@kernel
def learn(rule: Rule, model: Coefficients, sums: Sums, totals: Totals, ring: Ring, rows: Samples) -> Floats:
    """Keep each row that has a weight, replay older ones for it, and return the scores served before."""
    counts, n_outputs = totals.counts[0], len(totals.intercept)
    scores, work = np.empty((len(rows.targets), n_outputs)), np.zeros((4, n_outputs))
    for row in range(len(scores)):
        position = push(ring, rows, row)
        for entry in range(ring.indptr[position], ring.indptr[position + 1]):
            counts.n_groups = max(counts.n_groups, model.groups[ring.slots[entry]] + 1)
        _score(model.weights, sums.tally, totals.intercept, ring, position, scores[row])
        if not rows.weights[row]:
            ring.span[1] -= 1
            continue
        loss_and_residual(rule.loss, scores[row], ring.targets[position], ring.notes[position])
        _count_row(rule, sums, totals, ring, position, 1)
        while is_overfull(ring):
            _count_row(rule, sums, totals, ring, drop_oldest(ring), -1)
        n_rows = ring.span[1] - ring.span[0]
        counts.since_rebuild += 1
        counts.since_rescaling += 1
        # Rounding errors build up, and a very heavy row leaves large ones behind.
        if counts.since_rebuild > n_rows or totals.sums[0].weight < 1e-6 * totals.sums[0].peak_weight:
            rebuild(rule, sums, totals, ring)
        counts.credit += rule.replay
        row_length = 1 + (ring.indptr[ring.span[1]] - ring.indptr[ring.span[0]]) // n_rows
        while rule.replay:
            # Many contenders make a step dear, so it waits for a batch that costs about as much.
            size = max(rule.batch_size, counts.n_contenders // (_CONTENDERS_PER_ENTRY * row_length))
            size = min(size, n_rows)
            if counts.credit < size:
                break
            counts.credit -= size
            _step(rule, model, sums, totals, ring, size, work)
    return scores


@kernel
def rebuild(rule: Rule, sums: Sums, totals: Totals, ring: Ring) -> None:
    """Add up the window's stored gradients afresh."""
    for entry in range(ring.indptr[ring.span[0]], ring.indptr[ring.span[1]]):
        if sums.tally[ring.slots[entry]].occurrences:
            _clear(sums, ring.slots[entry])
    for k in range(len(totals.gradient)):
        totals.gradient[k] = 0.0
    totals.sums[0].weight = totals.sums[0].peak_weight = totals.sums[0].curvature = 0.0
    totals.counts[0].since_rebuild = 0
    for position in range(ring.span[0], ring.span[1]):
        _count_row(rule, sums, totals, ring, position, 1)


@kernel
def _count_row(rule: Rule, sums: Sums, totals: Totals, ring: Ring, position: int, sign: int) -> None:
    """Add a row to the sums, or take it out."""
    weight, residual = sign * ring.weights[position], ring.notes[position]
    variance = residual_variance(rule.loss, ring.notes, position, 1.0)
    noise, curvature = sign * weight * weight * variance, weight * _bend(rule.loss, variance)
    totals.sums[0].weight += weight
    totals.sums[0].peak_weight = max(totals.sums[0].peak_weight, totals.sums[0].weight)
    totals.sums[0].curvature += curvature
    for k in range(len(residual)):
        totals.gradient[k] += weight * residual[k]
    bar = feature_bar(rule.penalty, len(residual)) ** 2
    for entry in range(ring.indptr[position], ring.indptr[position + 1]):
        j, value = np.uint32(ring.slots[entry]), ring.values[entry]
        for k in range(len(residual)):
            sums.gradient[j, k] += weight * value * residual[k]
        sums.noise[j] += noise * value * value
        sums.curvature[j] += curvature * value * value
        sums.tally[j].occurrences += sign
        if sums.tally[j].occurrences == 0:
            _clear(sums, j)
        elif sums.tally[j].standing == IDLE and squared_norm(sums.gradient, j) > bar * sums.noise[j]:
            _enlist(sums.tally, sums.contenders, totals.counts[0], j)


@inline
def _step(
    rule: Rule, model: Coefficients, sums: Sums, totals: Totals, ring: Ring, size: int, work: Floats
) -> None:
    n_rows, n_outputs = ring.span[1] - ring.span[0], len(totals.intercept)
    intercept_change, batch_curvature = work[3], 0.0
    for _ in range(size):
        totals.counts[0].draws += 1
        position = ring.span[0] + draw(rule.seed, totals.counts[0].draws, n_rows)
        batch_curvature += _refresh(rule, model, sums, totals, ring, position, work)
    features = _remaining_contenders(rule, sums, totals.counts[0])

    # The trace of the Hessian bounds its top eigenvalue, and only contenders can move. SAGA needs twice that.
    total, curvature = max(totals.sums[0].weight, _LEAST_TOTAL), totals.sums[0].curvature
    for j in features:
        curvature += sums.curvature[j]
    rho = 2 * max(curvature / total, batch_curvature * n_rows / size / total, _LEAST_CURVATURE) / rule.step
    # The sums have taken in the batch's change once already.
    rate, correction = 1 / (rho * total), n_rows / size - 1
    for k in range(n_outputs):
        move = rate * (totals.gradient[k] + correction * intercept_change[k])
        totals.intercept[k], intercept_change[k] = bounded(totals.intercept[k] - move), 0.0
    set_levels(rule.penalty, model, features, sums.noise, total, totals.counts[0].n_groups)
    linearise(rule.penalty, model, features, rho)
    for j in features:
        for k in range(n_outputs):
            model.weights[j, k] -= rate * (sums.gradient[j, k] + correction * sums.change[j, k])
            sums.change[j, k] = 0.0
    shrink(model, features, rho)
    for j in features:
        sums.tally[j].standing = CONTENDING
        for k in range(n_outputs):
            if model.weights[j, k]:
                sums.tally[j].standing = ACTIVE
                break


@inline
def _refresh(
    rule: Rule, model: Coefficients, sums: Sums, totals: Totals, ring: Ring, position: int, work: Floats
) -> float:
    """Replace a row's stored residual by the current one. Returns its curvature along active features."""
    scores, residual, change, intercept_change = work[0], work[1], work[2], work[3]
    _score(model.weights, sums.tally, totals.intercept, ring, position, scores)
    loss_and_residual(rule.loss, scores, ring.targets[position], residual)
    weight, old_variance = ring.weights[position], residual_variance(rule.loss, ring.notes, position, 1.0)
    for k in range(len(residual)):
        change[k] = weight * (residual[k] - ring.notes[position, k])
        ring.notes[position, k] = residual[k]
        totals.gradient[k] += change[k]
        intercept_change[k] += change[k]
    variance = residual_variance(rule.loss, ring.notes, position, 1.0)
    bend, old_bend = _bend(rule.loss, variance), _bend(rule.loss, old_variance)
    noise, curvature = weight * weight * (variance - old_variance), weight * (bend - old_bend)
    totals.sums[0].curvature += curvature
    bar, length = feature_bar(rule.penalty, len(residual)) ** 2, 1.0
    for entry in range(ring.indptr[position], ring.indptr[position + 1]):
        j, value = np.uint32(ring.slots[entry]), ring.values[entry]
        for k in range(len(change)):
            sums.gradient[j, k] += change[k] * value
        sums.noise[j] += noise * value * value
        sums.curvature[j] += curvature * value * value
        if sums.tally[j].standing == ACTIVE:
            length += value * value
            for k in range(len(change)):
                sums.change[j, k] += change[k] * value
        elif sums.tally[j].standing == IDLE and squared_norm(sums.gradient, j) > bar * sums.noise[j]:
            _enlist(sums.tally, sums.contenders, totals.counts[0], j)
    return float(weight * max(bend, old_bend) * length)


@inline
def _remaining_contenders(rule: Rule, sums: Sums, counts: Counters) -> Slots:
    bar, kept = feature_bar(rule.penalty, sums.gradient.shape[1]) ** 2, 0
    for i in range(counts.n_contenders):
        j = sums.contenders[i]
        if sums.tally[j].standing == ACTIVE or squared_norm(sums.gradient, j) > bar * sums.noise[j]:
            sums.contenders[kept] = j
            kept += 1
        else:
            sums.tally[j].standing = IDLE
    counts.n_contenders = kept
    return sums.contenders[:kept]


@inline
def _score(
    weights: Floats, tally: Records, intercept: Floats, ring: Ring, position: int, out: Floats
) -> None:
    entries = range(ring.indptr[position], ring.indptr[position + 1])
    if len(out) == 1:
        score = intercept[0]
        for entry in entries:
            score += weights[np.uint32(ring.slots[entry]), 0] * ring.values[entry]
        out[0] = score
        return
    for k in range(len(out)):
        out[k] = intercept[k]
    for entry in entries:
        j, value = np.uint32(ring.slots[entry]), ring.values[entry]
        if tally[j].standing == ACTIVE:
            for k in range(len(out)):
                out[k] += weights[j, k] * value


@inline
def _enlist(tally: Records, contenders: Slots, counts: Counters, j: Index) -> None:
    tally[j].standing, contenders[counts.n_contenders] = CONTENDING, j
    counts.n_contenders += 1


@inline
def _clear(sums: Sums, j: Index) -> None:
    for k in range(sums.gradient.shape[1]):
        sums.gradient[j, k] = 0.0
    sums.noise[j] = sums.curvature[j] = 0.0
    sums.tally[j].occurrences = 0


@inline
def _bend(loss: int, variance: float) -> float:
    """The loss's second derivative, about: a logistic loss is nearly flat where its residual is small."""
    return 1.0 if loss == SQUARED else min(max(2 * variance, _LEAST_CURVATURE), 0.25)
