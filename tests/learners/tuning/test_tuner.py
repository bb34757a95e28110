import numpy as np
import pytest

from learners import Model
from learners.errors import InputError, SpecError
from learners.features.encoder import Encoder
from learners.spec import Limits, Spec
from learners.tuning.annealing import anneal, refine, search
from learners.tuning.folds import Fold
from learners.tuning.tuner import Tuner, frequencies, ranges_of, with_settings

SPECS = [
    {"learner": "reweighted-rda"},
    {"learner": "reweighted-rda", "params": {"variant": "paper"}},
    {"learner": "l1-rda"},
    {"learner": "pegasos"},
]


def encoded(spec, x, y, weights=None):
    encoder = Encoder(spec, Limits())
    return encoder.labelled(encoder.matrix(x), y, weights)


def data(n_rows=300, seed=0):
    generator = np.random.default_rng(seed)
    x = generator.normal(size=(n_rows, 12))
    return x, x[:, 0] - x[:, 1] + generator.normal(0, 0.3, n_rows)


def pitted(point):
    """Many local minima, the deepest at 0.8 in each coordinate."""
    return float(((point - 0.8) ** 2 * 4 + 0.3 * (1 - np.cos(10 * np.pi * (point - 0.8)))).sum())


def test_annealing_leaves_the_pit_that_the_simplex_stays_in():
    start = np.full(2, 0.2)
    assert pitted(refine(pitted, start, 200)) > 0.5
    found = [search(pitted, start, 600, np.random.default_rng(seed)) for seed in range(10)]
    assert sum(abs(point - 0.8).max() < 1e-3 for point in found) >= 8


def test_the_search_stays_in_the_cube_and_within_its_evaluations():
    points = []
    search(
        lambda point: points.append(point.copy()) or -point.sum(), np.ones(3), 60, np.random.default_rng(0)
    )
    assert 40 < len(points) <= 60
    assert 0 <= np.min(points) <= np.max(points) <= 1


def test_annealing_returns_the_best_point_it_saw():
    costs = []
    best = anneal(
        lambda point: costs.append(pitted(point)) or costs[-1], np.zeros(2), 8, np.random.default_rng(0)
    )
    assert pitted(best) == min(costs)


@pytest.mark.parametrize("batch_fit", [False, True])
@pytest.mark.parametrize("task", [{"task": "regression"}, {}, {"classes": [2, 1, 0]}])
@pytest.mark.parametrize("document", SPECS)
def test_a_fold_scores_exactly_what_a_model_would(document, task, batch_fit):
    spec, (x, y), weights = Spec.parse(document | task), data(), np.linspace(0.5, 2, 300)
    x[:100, 5], y = 0, y if spec.task == "regression" else np.digitize(y, [-0.7, 0.7])
    batch, model = encoded(spec, x, y, weights), Model(spec)
    fold = Fold(spec, batch.take(range(200)), batch.take(range(200, 300)), batch_fit=batch_fit)
    (model.fit if batch_fit else model.learn_many)(x[:200], y[:200], weights[:200])
    answers = np.array([answer.prediction for answer in model.predict_many(x[200:])])
    losses = (answers - y[200:]) ** 2 if spec.task == "regression" else answers != y[200:]
    assert fold.score(spec) == pytest.approx((losses @ weights[200:], model.n_active))


def redundant_sensors(n_rows, seed):
    """Eight of twelve features measure the same thing, so a few are enough."""
    generator = np.random.default_rng(seed)
    truth = generator.normal(size=(n_rows, 1))
    sensors = truth + generator.normal(0, 0.2, (n_rows, 8))
    return np.c_[sensors, generator.normal(size=(n_rows, 4))], truth[:, 0] > 0


def rare_words(n_rows, seed):
    """Each row has one of 30 words that decide the label, and one of 90 that do not."""
    generator = np.random.default_rng(seed)
    telling, idle = generator.integers(30, size=n_rows), generator.integers(30, 120, size=n_rows)
    return np.eye(120)[telling] + np.eye(120)[idle], telling % 2 == 0


def large_units(n_rows, seed):
    x, y = data(n_rows, seed)
    return 30 * x, y > 0


@pytest.mark.parametrize(
    ("document", "stream", "most_active"),
    [
        (SPECS[0], redundant_sensors, 5),
        (SPECS[1], rare_words, 45),
        (SPECS[2], rare_words, 45),
        (SPECS[3], large_units, 12),
    ],
    ids=["streaming", "paper", "l1-rda", "pegasos"],
)
def test_tuned_settings_are_valid_and_work_on_a_longer_stream(document, stream, most_active):
    spec = Spec.parse(document | {"scale": False})

    def works(settings):
        model = Model(with_settings(spec, settings).model_dump())
        model.learn_many(*stream(3000, seed=9))
        return model.metrics()["recent"]["accuracy"] > 0.87 and model.n_active <= most_active

    assert not works({}), "the defaults suit this stream, so it cannot show that tuning helps"
    assert works(Tuner(spec, encoded(spec, *stream(500, seed=0))).tune(30))


@pytest.mark.parametrize("document", SPECS)
def test_tuning_does_no_harm_where_the_defaults_work(document):
    spec, (x, y) = Spec.parse(document), data()
    tuner = Tuner(spec, encoded(spec, x, y > 0))
    settings = tuner.tune(30)
    assert tuner.score(settings).criterion <= tuner.score({}).criterion
    model, (x, y) = Model(with_settings(spec, settings).model_dump()), data(3000, seed=1)
    model.learn_many(x, y > 0)
    assert model.metrics()["recent"]["accuracy"] > 0.87
    assert model.n_active <= (12 if spec.learner == "pegasos" else 4)


@pytest.mark.parametrize("document", SPECS)
def test_the_ranges_lie_within_the_bounds_of_the_params(document):
    ranges = ranges_of(Spec.parse(document))
    for end in (0, 1):
        settings = {name: 10.0 ** powers[end] for name, powers in ranges.items()}
        params = Spec.parse(document | {"params": document.get("params", {}) | settings}).params
        assert settings.items() <= params.model_dump().items()


def test_the_criterion_is_90_to_10():
    spec, (x, y) = Spec.parse({"learner": "l1-rda", "task": "regression"}), data()
    tuner = Tuner(spec, encoded(spec, x, y))
    dense, empty = tuner.score({"l1": 0, "threshold": 0, "step": 0.3}), tuner.score({"l1": 1e3})
    assert (dense.kept, empty.kept) == (1, 0)
    assert dense.criterion == pytest.approx(0.9 * dense.error + 0.1)
    assert dense.error < 0.15
    assert empty.error == pytest.approx(1, abs=0.05)


def test_frequencies_tell_signal_from_noise():
    spec, (x, y) = Spec.parse({"learner": "l1-rda"}), data(600)
    tuner = Tuner(spec, encoded(spec, x, y > 0), max_rows=200)
    shares = frequencies(list(tuner.selections({"threshold": 0.6}, 20)))
    assert shares[:2] == [("0", 1), ("1", 1)]
    assert 0 < shares[2][1] < 0.8


@pytest.mark.parametrize(
    ("task", "y", "weights", "message"),
    [
        ("classification", [0, 1] * 10, [1] * 9 + [0] * 11, "at least 10 rows, and has 9"),
        ("classification", [1, "1"] * 10, None, "only one class"),
        ("regression", [0.1] * 20, None, "never varies"),
    ],
)
def test_rows_that_cannot_be_cross_validated_are_refused(task, y, weights, message):
    spec = Spec.parse({"learner": "pegasos", "task": task})
    with pytest.raises(InputError, match=message):
        Tuner(spec, encoded(spec, data(20)[0], y, weights))


def test_other_learners_are_refused_by_name():
    with pytest.raises(SpecError, match="sdca cannot be tuned"):
        ranges_of(Spec.parse({"learner": "sdca"}))
