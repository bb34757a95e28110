"""The library against scikit-learn, Vowpal Wabbit and River."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from sklearn.linear_model import SGDClassifier

from benchmarks.report import print_table
from benchmarks.speed import common
from benchmarks.speed.common import comparison, medians, rate
from learners import Model

_RDA = {"learner": "reweighted-rda"}


def run(folder: Path) -> None:
    print_table(
        "Library", common.HEADER, (row for part in (_dense(), _sparse(folder), _one()) for row in part)
    )


def _dense() -> Iterator[list[object]]:
    matrix, labels = common.dense_rows(200_000)
    peer = SGDClassifier(loss="log_loss", penalty="l1")
    fixed, race, theirs = medians(
        rate(len(labels), partial(Model(_RDA).learn_many, matrix, labels)),
        rate(len(labels), partial(Model().learn_many, matrix, labels)),
        rate(len(labels), partial(peer.partial_fit, matrix, labels, classes=[0, 1])),
    )
    yield comparison("`reweighted-rda`, dense batch", fixed, "SGDClassifier, L1", theirs)
    yield comparison("`{}`, dense batch", race, "SGDClassifier, L1", theirs)


def _sparse(folder: Path) -> Iterator[list[object]]:
    n_rows = 400_000
    wide, narrow = common.sparse_rows(n_rows, 1_000_000), common.sparse_rows(n_rows, 10_000)
    matrix, text, cache = wide[0], folder / "sparse.vw", folder / "sparse.cache"
    spans = map(slice, matrix.indptr[:-1], matrix.indptr[1:])
    rows = (zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True) for span in spans)
    common.write_vw_file(text, rows, wide[1].tolist())
    from_cache = partial(common.run_vw, n_rows, "-b", 20, "-d", text, "--cache_file", cache)
    from_cache()  # The first pass writes the cache.
    race, ours, smaller, theirs = medians(
        rate(n_rows, partial(Model().learn_many, *wide)),
        rate(n_rows, partial(Model(_RDA).learn_many, *wide)),
        rate(n_rows, partial(Model(_RDA).learn_many, *narrow)),
        rate(n_rows, from_cache),
    )
    yield comparison("`{}`, 50 of 1,000,000", race, "VW FTRL, cache file", theirs)
    yield comparison("`reweighted-rda`, 50 of 1,000,000", ours, "VW FTRL, cache file", theirs)
    yield comparison("the same", ours, "ours at 10,000 features", smaller)


def _one() -> Iterator[list[object]]:
    samples, model, peer = common.named_rows(10_000), Model(), common.river_model()
    ours, theirs = medians(
        rate(len(samples), lambda: [model.learn_one(sample["x"], sample["y"]) for sample in samples]),
        rate(len(samples), lambda: [peer.learn_one(sample["x"], sample["y"]) for sample in samples]),
    )
    yield comparison("`learn_one`, `{}`", ours, "River, scaler and L1", theirs)
