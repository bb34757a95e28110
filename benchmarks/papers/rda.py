"""Jumutc and Suykens: test error and sparsity, the stability of the selection, and support recovery."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.datasets import load
from benchmarks.report import print_table
from learners.core.arrays import Floats
from learners.features.batch import Batch
from learners.features.encoder import Encoder
from learners.spec import Limits, Spec
from learners.tuning.folds import Fold
from learners.tuning.tuner import Tuner, frequencies, with_settings

# The paper's Tables 1 and 2: error and share kept of reweighted RDA and of l1-RDA, and Pegasos' error.
_PUBLISHED = {
    "pendigits": (0.0745, 0.12, 0.1043, 0.09, 0.0573),
    "optdigits": (0.0680, 0.16, 0.0554, 0.24, 0.0356),
    "semeion": (0.0619, 0.13, 0.0414, 0.19, 0.0549),
    "spambase": (0.1228, 0.35, 0.1205, 0.34, 0.0989),
    "shuttle": (0.0744, 0.32, 0.0734, 0.32, 0.0488),
    "magic": (0.2242, 0.22, 0.2259, 0.34, 0.2254),
    "cnae9": (0.0109, 0.02, 0.0172, 0.03, 0.0448),
    "covertype": (0.2670, 0.06, 0.2715, 0.09, 0.2791),
    "dexter": (0.0922, 0.08, 0.0956, 0.17, 0.0765),
}
_LEARNERS = ("reweighted-rda", "l1-rda", "pegasos")
_SPLITS, _FITS_PER_SPLIT = 10, 5
_EVALUATIONS = {"reweighted-rda": 75, "l1-rda": 36, "pegasos": 15}
_TUNING_ROWS = 5000
_TOY_ROWS, _TOY_RUNS, _TOY_EVALUATIONS = 10_000, 20, 75


def run(data: Path) -> None:
    print_table(
        "Reweighted l2-RDA: test error / share of features kept, mean of 50 fits",
        ["set", "reweighted", "paper", "90:10", "paper's 90:10", "l1-RDA", "paper", "Pegasos", "paper"],
        (_table_row(data, name) for name in _PUBLISHED),
    )
    print_table(
        "The default variant, tuned as `sparsestream tune` does and streamed once, mean of 10 splits",
        ["set", "reweighted", "paper", "90:10", "paper's 90:10"],
        (_streamed_row(data, name) for name in _PUBLISHED),
    )
    print_table(
        "Stability: features selected in at least 1 / 50 / 90 of 100 runs",
        ["set", "reweighted", "l1-RDA"],
        ([name, *_stability(data, name)] for name in ("optdigits", "cnae9")),
    )
    print_table(
        "Support recovery: F1 when half of d weights are 1 (paper: 0.95 at d = 100)",
        ["d", "reweighted, 1,000 steps", "l1-RDA, 1,000", "reweighted, one pass", "l1-RDA, one pass"],
        ([width, *_recovery(width)] for width in (20, 100, 200, 300)),
    )


def _spec(learner: str, **params: Any) -> Spec:
    variant = {"variant": "paper"} if learner == "reweighted-rda" else {}
    params = {"loss": "hinge", "max_steps": 1000, **variant, **params}
    return Spec.parse({"learner": learner, "params": params})


def _encoded(features: Any, labels: Any) -> Batch:
    encoder = Encoder(Spec.parse({}), Limits())
    return encoder.labelled(encoder.matrix(features), labels, None)


def _first_against_rest(data: Path, name: str) -> tuple[Batch, int]:
    """The rows, with the lowest label as the first class, and their width."""
    features, labels = load(data, name)
    matrix = features.to_numpy(float) if hasattr(features, "iloc") else features
    return _encoded(matrix, labels == min(labels)), features.shape[1]


def _table_row(data: Path, name: str) -> list[str]:
    specs = [_spec(learner, batch_size=10 if name == "dexter" else 1) for learner in _LEARNERS]
    reweighted, l1, pegasos = _test_results(*_first_against_rest(data, name), specs, batch_fit=True)
    published = _PUBLISHED[name]
    return [
        name,
        *_compared(name, *reweighted),
        _cell(*l1),
        _cell(*published[2:4]),
        f"{pegasos[0]:.4f}",
        f"{published[4]:.4f}",
    ]


def _streamed_row(data: Path, name: str) -> list[str]:
    specs = [Spec.parse({"learner": "reweighted-rda"})]
    return [
        name,
        *_compared(name, *_test_results(*_first_against_rest(data, name), specs, batch_fit=False)[0]),
    ]


def _test_results(batch: Batch, width: int, specs: list[Spec], *, batch_fit: bool) -> Floats:
    """Each spec's mean error and share kept, tuned for each split on that split's training rows alone."""
    order, results = np.random.default_rng(0).permutation(len(batch)), np.zeros((len(specs), 2))
    for split, part in enumerate(np.array_split(np.arange(len(batch)), _SPLITS)):
        training, test = batch.take(np.delete(order, part)), batch.take(order[part])
        fold = Fold(specs[0], training, test, batch_fit=batch_fit)
        for spec, result in zip(specs, results, strict=True):
            tuner = Tuner(_seeded(spec, split), training, max_rows=_TUNING_ROWS, batch_fit=batch_fit)
            # Streams and Dexter's wide rows cost ten times as much to fit, and get a shorter search.
            evaluations = _EVALUATIONS[spec.learner] // (1 if batch_fit and width < 10_000 else 3)
            tuned = with_settings(spec, tuner.tune(evaluations))
            seeds = range(split * _FITS_PER_SPLIT, (split + 1) * _FITS_PER_SPLIT) if batch_fit else [0]
            result += np.mean([fold.score(_seeded(tuned, seed)) for seed in seeds], axis=0) / [
                len(test),
                width,
            ]
    return results / _SPLITS


def _seeded(spec: Spec, seed: int) -> Spec:
    return spec.model_copy(update={"seed": seed})


def _compared(name: str, error: float, kept: float) -> list[str]:
    """Ours and the paper's reweighted RDA. Our criterion is bold where it is no worse."""
    published = _PUBLISHED[name][:2]
    ours, theirs = (0.9 * pair[0] + 0.1 * pair[1] for pair in ((error, kept), published))
    criterion = f"**{ours:.4f}**" if ours <= theirs else f"{ours:.4f}"
    return [_cell(error, kept), _cell(*published), criterion, f"{theirs:.4f}"]


def _cell(error: float, kept: float) -> str:
    return f"{error:.4f} / {kept:.{2 if kept >= 0.01 else 3}f}"


def _stability(data: Path, name: str) -> Iterator[str]:
    batch = _first_against_rest(data, name)[0]
    for learner in _LEARNERS[:2]:
        tuner = Tuner(_spec(learner), batch, batch_fit=True)
        shares = [
            share for _, share in frequencies(list(tuner.selections(tuner.tune(_EVALUATIONS[learner]), 100)))
        ]
        yield " / ".join(str(sum(share >= least for share in shares)) for least in (0.01, 0.5, 0.9))


def _recovery(width: int) -> Iterator[str]:
    """Tuned by the 90:10 criterion, which knows nothing of the true support."""
    generator = np.random.default_rng(width)
    features = generator.normal(size=(_TOY_ROWS, width))
    labels = features[:, : width // 2].sum(axis=1) + generator.normal(size=_TOY_ROWS) > 0
    batch = _encoded(features, labels)
    for batch_fit in (True, False):
        for learner in _LEARNERS[:2]:
            tuner = Tuner(_spec(learner), batch, max_rows=_TOY_ROWS, batch_fit=batch_fit)
            scores = [
                2 * sum(int(key) < width // 2 for key in keys) / (len(keys) + width // 2)
                for keys in tuner.selections(
                    tuner.tune(_TOY_EVALUATIONS // (1 if batch_fit else 3)), _TOY_RUNS
                )
            ]
            yield f"{np.mean(scores):.3f}"
