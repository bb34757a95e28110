"""Each fast kernel beside a slow, obvious twin."""

import datetime
import math
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse
import scipy.special

from learners.core.learner import Samples
from learners.core.losses import LOGISTIC, SQUARED
from learners.core.terms import BEYOND, HOUR, MONTH, WEEKDAY, WHOLE, Condition, Line, Rule, Terms, date_parts
from learners.rules.buffer import Buffer
from learners.rules.contender import SPEEDS, Contender
from learners.rules.design import Design
from learners.rules.drift import Watch
from learners.rules.edges import round_edges
from learners.rules.objective import Objective
from learners.rules.splits import best_set, best_splits, histogram
from learners.rules.stepwise import Budget, Stepwise
from learners.rules.table import Table

KEYS = ["dense", "sparse", "gappy", *(f"kind\0={letter}" for letter in "abcde")]
TERMS = [
    Rule((Condition((0,), WHOLE, False, 0.2), Condition((1,), WHOLE, True, 0.0))),
    Rule((Condition((2,), WHOLE, True, 1.0, True), Condition((3, 6), WHOLE, True, 0.0))),
    Rule((Condition((2,), WHOLE, False, BEYOND, True), Condition((4, 5, 6), WHOLE, False, 0.0))),
    Line(2, -1.0, 2.0, 0.5, 3.0, 0.25),
    Line(1, -1.0, 1.0, 0.0, 1.0, 0.0),
]


def matrix_of(n=500, seed=0):
    generator = np.random.default_rng(seed)
    numbers = generator.normal(size=(n, 3))
    numbers[generator.random(n) < 0.7, 1] = 0
    numbers[generator.random(n) < 0.2, 2] = math.nan
    return np.hstack([numbers, np.eye(5)[generator.integers(5, size=n)]])


def samples_of(matrix, targets=None):
    rows, ones = scipy.sparse.csr_array(matrix), np.ones(len(matrix))
    return Samples(
        rows.indptr.astype(np.int64), rows.indices, rows.data, ones if targets is None else targets, ones
    )


def table_of(matrix):
    features = SimpleNamespace(keys=KEYS, moments={})
    return Table(samples_of(matrix), features, np.zeros(0, np.int64), 1, np.random.default_rng(0))


def slow_value(term, row):
    if isinstance(term, Line):
        value = term.unknown if math.isnan(row[term.slot]) else row[term.slot]
        return (min(max(value, term.low), term.high) - term.centre) * term.factor
    values = [sum(row[slot] for slot in test.slots) for test in term.conditions]
    return all(
        test.or_unknown if math.isnan(value) else (value <= test.threshold) == test.at_most
        for test, value in zip(term.conditions, values, strict=True)
    )


def slow_values(matrix):
    return np.array([[slow_value(term, row) for term in TERMS] for row in matrix], float)


def slow_losses(loss, scores, targets):
    if loss == SQUARED:
        return (scores[:, 0] - targets) ** 2 / 2
    scores = scores if scores.shape[1] > 1 else np.hstack([0 * scores, scores])
    return -scipy.special.log_softmax(scores, axis=1)[np.arange(len(scores)), targets.astype(int)]


def slow_gain(slopes, inside, ridge=2.0):
    sides = [slopes[rows].sum(axis=0).reshape(2, -1) for rows in (inside, ~inside, slice(None))]
    left, right, whole = ((gradient**2 / (curvature + ridge)).sum() for gradient, curvature in sides)
    return left + right - whole


def test_terms_are_read_alike_when_served_and_when_fitted():
    matrix = matrix_of()
    indptr, places, values = Terms(TERMS).read(*samples_of(matrix)[:3])
    expected, table = slow_values(matrix), table_of(matrix)
    assert (scipy.sparse.csr_array((values, places, indptr), expected.shape).toarray() == expected).all()
    for term, column in zip(TERMS, expected.T, strict=True):
        if isinstance(term, Rule):
            assert table.covered(term).tolist() == np.flatnonzero(column).tolist() != []
        else:
            assert (table.line_values(term) == column).all()


def test_the_parts_of_a_date_agree_with_the_calendar():
    hours = np.random.default_rng(0).integers(-17_000_000, 70_000_000, 2000)
    seconds = np.concatenate([hours * 3600, hours * 3600 - 1])
    moments = [
        datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=second) for second in seconds.tolist()
    ]
    found = [date_parts(seconds / 86400, part) for part in (HOUR, WEEKDAY, MONTH)]
    assert np.transpose(found).tolist() == [[at.hour, at.isoweekday(), at.month] for at in moments]
    assert np.isnan(date_parts(np.array([0, math.nan, 1e50, -1e50]), MONTH)).all()


@pytest.mark.parametrize(
    ("values", "edges"),
    [
        ([0, 1, 2], [0, 1]),
        ([0.293, 0.308, 241.0, 263.0], [0.3, 100, 250]),
        ([-7.4, 3.3], [0]),
        ([1e-30, 2e-30, 1e50], [1e-30, 2e-30]),
        ([5, 5], []),
    ],
)
def test_an_edge_is_the_roundest_number_in_its_gap(values, edges):
    assert round_edges(np.array(values, float))[0].tolist() == edges


@pytest.mark.parametrize("n_outputs", [1, 3])
def test_the_best_split_is_that_of_a_search_of_all_cuts(n_outputs):
    matrix, generator = matrix_of(), np.random.default_rng(1)
    table, rows = table_of(matrix), np.flatnonzero(matrix[:, 0] > -1).astype(np.int32)
    slopes = np.hstack([generator.normal(size=(500, n_outputs)), generator.random((500, n_outputs))])
    sums = histogram(table.indptr, table.bins, table.n_bins, rows, slopes)
    for column, (gain, cut, unknown_left) in enumerate(
        zip(*best_splits(sums, table.spans, 2.0), strict=True)
    ):
        n_cuts = len(table.numbers[column].cuts) + 1 if column < 3 else 1
        gains = {
            (own, side): slow_gain(slopes[rows], table.holds(table.sides(column, own, side)[0])[rows])
            for own in range(n_cuts)
            for side in (False, True)
        }
        assert gain == pytest.approx(max(gains.values())) == gains[cut, unknown_left]


def test_a_set_gathers_the_categories_of_one_effect():
    matrix = matrix_of()
    table, inside = table_of(matrix), matrix[:, [4, 6]].any(axis=1)
    slopes = np.stack([np.random.default_rng(1).normal(size=500) - 2 * inside, np.ones(500)], axis=1)
    sums = histogram(table.indptr, table.bins, table.n_bins, np.arange(500, dtype=np.int32), slopes)
    gain, members, count = best_set(sums, table.spans[3:], 1, 2.0, 3.0)
    assert (table.categories(3, members), count) == ((4, 6), 2)
    assert gain == pytest.approx(slow_gain(slopes, inside))


@pytest.mark.parametrize("n_outputs", [1, 3])
def test_a_design_multiplies_like_its_matrix(n_outputs):
    generator, dense = np.random.default_rng(2), slow_values(matrix_of())
    design = Design([np.flatnonzero(rule).astype(np.int32) for rule in dense.T[:3]], list(dense.T[3:]), 500)
    weights, by_row = generator.normal(size=(5, n_outputs)), generator.normal(size=(500, n_outputs))
    assert design.scores(weights) == pytest.approx(dense @ weights)
    assert design.sums(by_row) == pytest.approx(dense.T @ by_row)
    # Curvatures far apart are exact, and near ones share a mean.
    for curvatures, error in (
        (generator.choice([0, 0.01, 0.25, 1], 500), 1e-12),
        (generator.random(500), 0.03),
    ):
        design.gram(curvatures, gram := np.zeros((5, 5)))
        exact = dense.T * curvatures @ dense
        assert (
            np.abs(np.tril(gram - exact) / np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))).max()
            < error
        )


@pytest.mark.parametrize(("loss", "n_outputs"), [(SQUARED, 1), (LOGISTIC, 1), (LOGISTIC, 3)])
def test_gradients_and_benefits_follow_from_the_loss(loss, n_outputs):
    generator = np.random.default_rng(3)
    targets, weights = (
        generator.integers(max(n_outputs, 2), size=50).astype(float),
        generator.random(50) + 0.5,
    )
    scores, change, inside = (
        generator.normal(size=(50, n_outputs)),
        generator.normal(size=n_outputs),
        weights > 1,
    )
    objective = Objective(loss, targets, weights, n_outputs)
    objective.move_to(scores)

    def losses(shift):
        return weights * slow_losses(loss, scores + shift, targets)

    assert objective.value == pytest.approx(2 * losses(0).sum())
    slopes = (losses(1e-6 * change) - losses(-1e-6 * change)) / 2e-6
    assert objective.gradients @ change == pytest.approx(slopes, abs=1e-6)
    without = -np.outer(inside, change)
    found = objective.benefits(np.arange(50, dtype=np.int32), inside, change)
    assert found == pytest.approx(2 * (losses(without) - losses(without + change)))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("most", [2, 9])
def test_selection_ends_at_the_least_squares_fit_of_the_true_terms(seed, most):
    generator = np.random.default_rng(seed)
    dense = np.hstack([np.ones((300, 1)), generator.normal(size=(300, 9))])
    dense[:, 9] = dense[:, 1] + generator.normal(size=300) / 2
    targets = dense[:, 1:4] @ [[3, 1], [2, -2], [1, 0]] + generator.normal(size=(300, 2))
    in_use, ridges = np.isin(np.arange(10), [0, 5, 9]), np.full(10, 0.5)
    start = generator.normal(size=(10, 2)) * in_use[:, None]
    matrices = np.zeros((2, 11, 11))
    matrices[:, :10, :10] = np.tril(dense.T @ dense)
    stepwise = Stepwise(
        matrices, dense.T @ (dense @ start - targets), start, ridges, in_use, np.full(10, 20.0)
    )
    stepwise.select(Budget(most, None), [], np.full(10, -1), 20)
    true = dense[:, : 1 + min(most, 3)]
    curvature = true.T @ true + 0.5 * np.eye(true.shape[1])
    assert np.flatnonzero(stepwise.chosen).tolist() == list(range(true.shape[1]))
    assert stepwise.weights == pytest.approx(np.linalg.solve(curvature, true.T @ targets))
    assert stepwise.newton_step(true.T @ targets) == pytest.approx(-stepwise.weights)


def test_each_lane_takes_normalised_steps():
    matrix = matrix_of(100)
    dense, targets = np.hstack([np.ones((100, 1)), slow_values(matrix)]), (matrix[:, 0] > 0).astype(float)
    contender, scores = Contender(Terms(TERMS), np.zeros((6, 1))), np.empty((len(SPEEDS), 100, 1))
    contender.learn(samples_of(matrix, targets), LOGISTIC, scores)
    for speed, served, lane in zip(SPEEDS, scores, contender.lanes, strict=True):
        weights = np.zeros(6)
        for row, target, (score,) in zip(dense, targets, served, strict=True):
            assert score == pytest.approx(row @ weights)
            weights -= 4 * speed * (scipy.special.expit(score) - target) * row / (row @ row)
        assert lane[:, 0] == pytest.approx(weights)


def test_a_full_buffer_keeps_the_rare_class_and_its_share():
    generator, buffer = np.random.default_rng(4), Buffer(1000, 2**20, regression=False)
    targets = (generator.random(20_000) < 0.005).astype(float)
    for block in targets.reshape(-1, 50):
        buffer.add(samples_of(matrix_of(50), block), np.where(block, 5, 0.005), np.where(block, 1, 0.02))
        buffer.thin(1)
    for rows in (buffer.rows(), buffer.telling(0)):
        assert len(rows.targets) <= 1000 and rows.targets.sum() > 0.95 * targets.sum()
        assert np.average(rows.targets, weights=rows.weights) == pytest.approx(targets.mean(), rel=0.15)


def test_an_alarm_names_the_row_where_losses_rose_and_not_a_few_rare_rows():
    generator, watch = np.random.default_rng(5), Watch()
    watch.add(generator.exponential(0.3, 10_000))
    watch.add(np.array([0.3] * 28 + [9.0] * 3))
    assert watch.alarm() is None
    watch.add(generator.exponential(0.3, 2000))
    watch.add(generator.exponential(0.7, 300))
    assert watch.alarm() == pytest.approx(12_031, abs=30)
    assert watch.alarm() is None
