import numpy as np
import pytest

from learners import Limits, Spec
from learners.core.learner import Samples
from learners.core.replay import Replay
from learners.core.thinning import Thinning


def rows_of(targets):
    empty = np.zeros(0)
    indptr = np.zeros(len(targets) + 1, np.int64)
    return Samples(indptr, empty.astype(np.int32), empty, targets.astype(float), np.ones(len(targets)))


def follow(shares, common=0):
    """The thinning, the window that it filled, and an intercept that was only ever shifted."""
    generator, thinning = np.random.default_rng(0), Thinning(Spec().setup(Limits()), per_rare=5)
    window, intercept = Replay(10**6, 2**30), np.zeros(1)
    for share in shares:
        window.extend(thinning.thin(rows_of((generator.random(500) < share) != common)))
        thinning.review_windows(intercept, window)
    return thinning, window.samples, intercept


@pytest.mark.parametrize("common", [0, 1])
@pytest.mark.parametrize("share", [0.03, 0.002])
def test_the_window_served_has_the_streams_odds(share, common):
    thinning, kept, intercept = follow([share] * 400, common)
    assert (kept.targets == common).sum() < 8 * (kept.targets != common).sum() + 500
    odds = kept.weights[kept.targets == 1].sum() / kept.weights[kept.targets == 0].sum()
    true = np.log(share / (1 - share)) * (1 - 2 * common)
    assert thinning.served(np.log([odds])) == pytest.approx(true, abs=0.15)
    assert thinning.served(intercept) == pytest.approx(0, abs=1e-9)


def test_no_row_is_dropped_unless_a_class_is_rare():
    for share in (0.5, 0.15, 0):
        assert len(follow([share] * 20)[1].targets) == 10_000


def test_thinning_ends_when_the_class_stops_being_rare_and_no_row_grows_heavy():
    thinning, kept, _ = follow([0.002] * 100 + [0.5] * 10)
    assert thinning.share == 1
    assert kept.weights.max() == 1
