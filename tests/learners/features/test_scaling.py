import numpy as np
import pytest
import scipy.sparse

from learners.features.arrange import arrange
from learners.features.scaling import CLIP, Scaler


def scale(matrix, *, indicators=None):
    """The scaler after the rows, the rows as it scaled them, and how many entries they took."""
    rows = scipy.sparse.csr_array(matrix)
    scaler = Scaler(enabled=True)
    scaler.add_features(np.zeros(matrix.shape[1], bool) if indicators is None else indicators)
    indptr, slots, values = scaler.scale(rows.indptr.astype(np.int64), rows.indices, rows.data, 0)
    return scaler, scipy.sparse.csr_array((values, slots, indptr), matrix.shape).toarray(), len(values)


def test_dense_features_approach_plain_standardisation():
    generator = np.random.default_rng(0)
    matrix = generator.normal(size=(4000, 3)) * [1e-8, 60, 3] + [0, 1.7e9, 5]
    matrix[generator.random(4000) < 0.1, 2] = 0
    plain = (matrix - matrix.mean(axis=0)) / matrix.std(axis=0)
    assert scale(matrix)[1][-500:] == pytest.approx(plain[-500:], abs=0.06)


def test_sparse_rows_stay_sparse_and_indicators_unscaled():
    generator = np.random.default_rng(1)
    matrix = (generator.random((3000, 200)) < 0.02) * generator.normal(500, 10, size=(3000, 200))
    matrix[:, 0] = generator.random(3000) < 0.9
    _, scaled, entries = scale(matrix, indicators=np.arange(200) == 0)
    assert entries < 1.05 * np.count_nonzero(matrix)
    assert (scaled[:, 0] == matrix[:, 0]).all()
    assert scaled[1000:][matrix[1000:] != 0] == pytest.approx(1, abs=0.1)


def test_a_feature_that_disappears_stops_being_written_into_rows():
    matrix = np.zeros((6000, 1))
    matrix[:500, 0] = np.random.default_rng(2).normal(10, 1, 500)
    _, scaled, _ = scale(matrix)
    assert scaled[600, 0] < 0 and not scaled[4000:].any()


@pytest.mark.parametrize(("share", "mean"), [(0.1, 0.1), (0.35, 0)])
def test_a_feature_is_centred_once_a_good_share_of_rows_have_it(share, mean):
    matrix = (np.random.default_rng(5).random((4000, 20)) < share) * 7.0
    assert scale(matrix)[1][2000:].mean() == pytest.approx(mean, abs=0.01)


def rare_features(n_rows, width):
    """Values of 2, except that the last three features have 1, 4 and 4,000."""
    sizes = np.array([2.0] * (width - 3) + [1, 4, 4000])
    return (np.random.default_rng(6).random((n_rows, width)) < 0.02) * sizes


def last_values(scaler, matrix):
    """What the last three features' values are scaled to."""
    return matrix[:, -3:].max(axis=0) * scaler.affine(np.arange(matrix.shape[1])[-3:])[1]


@pytest.mark.parametrize("fitted", [False, True])
def test_many_rare_features_of_about_one_size_share_a_scale(fitted):
    matrix = rare_features(200, 500)
    scaler = scale(matrix)[0]
    if fitted:
        scaler, rows = Scaler(enabled=True), scipy.sparse.csr_array(matrix)
        scaler.add_features(np.zeros(500, bool))
        scaler.fit(rows.indptr.astype(np.int64), rows.indices, rows.data)
    assert last_values(scaler, matrix) == pytest.approx([0.5, 2, 1], rel=0.2)


@pytest.mark.parametrize(("n_rows", "width", "tolerance"), [(200, 90, 1e-9), (30_000, 250, 0.05)])
def test_few_features_or_many_values_keep_their_own_scale(n_rows, width, tolerance):
    matrix = rare_features(n_rows, width)
    assert last_values(scale(matrix)[0], matrix) == pytest.approx(1, rel=tolerance)


def test_the_units_of_a_wide_dense_table_do_not_matter():
    generator = np.random.default_rng(7)
    matrix = generator.normal(size=(50, 400))
    assert scale(matrix * generator.uniform(0.5, 2, 400))[1] == pytest.approx(scale(matrix)[1])


def test_unknown_values_are_the_mean_and_do_not_move_it():
    matrix = np.random.default_rng(3).normal(50, 2, size=(3000, 1))
    matrix[1::2] = np.nan
    scaler, scaled, _ = scale(matrix)
    assert scaled[101::2] == pytest.approx(0, abs=1e-9)
    assert scaler.means(np.array([0])) == pytest.approx(50, abs=0.3)
    assert scaled[1000::2].std() == pytest.approx(1, abs=0.1)


def test_an_outlier_is_clipped_but_a_new_unit_is_learned():
    matrix = np.random.default_rng(4).normal(3, 1, size=(9000, 2))
    matrix[3000, 0] = 1e30
    matrix[3000:, 1] *= 1e6
    _, scaled, _ = scale(matrix)
    assert scaled[3000, 0] == CLIP
    assert scaled[5000:].std(axis=0) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("width", [1, 40, 64, 330, 700])
@pytest.mark.parametrize("dense", [True, False])
def test_arrange_agrees_with_sorting(width, dense):
    generator = np.random.default_rng(width)
    matrix = generator.normal(size=(5, width)) * (generator.random((5, width)) < 0.7)
    slot_of = (generator.permutation(width) * 1000).astype(np.int32)
    slot_of[generator.random(width) < 0.2] = -1
    columns = np.tile(np.arange(width, dtype=np.int32), 0 if dense else 5)
    indptr, slots, values, novel = arrange(np.arange(6) * width, columns, matrix.ravel(), slot_of)
    for row, first, last in zip(matrix, indptr, indptr[1:], strict=False):
        expected = sorted(
            (slot, value) for slot, value in zip(slot_of, row, strict=True) if slot >= 0 and value
        )
        assert list(zip(slots[first:last], values[first:last], strict=True)) == expected
    assert novel == matrix[:, slot_of < 0].any()
