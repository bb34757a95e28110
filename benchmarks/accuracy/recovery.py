"""Generated streams with a known truth: support recovery, drift, pure noise and rare positives."""

from collections.abc import Iterator

import numpy as np

from benchmarks.report import print_table
from learners import Model

_FEATURES, _TRUE, _RUNS = 1000, 10, 5
_SWAP_AT, _STEP, _PATIENCE = 50_000, 250, 5000


def run(seed: int) -> None:
    header = [
        "run",
        "F1 at 5,000",
        "first 0.95",
        "back to 0.9 after the swap",
        "F1 5,000 after",
        "active on noise",
    ]
    print_table("10 true features among 1,000", header, (_recovery(seed + run) for run in range(_RUNS)))
    header = ["predicted chance", "rows", "mean prediction", "share positive"]
    print_table("Calibration with 1 % positives", header, _calibration(seed))


def _recovery(seed: int) -> list[object]:
    generator = np.random.default_rng(seed)
    first, second = generator.permutation(_FEATURES)[: 2 * _TRUE].reshape(2, -1)
    model, noise = Model(), Model()
    before = list(_f1_curve(model, first, _SWAP_AT, generator))
    after = list(_f1_curve(model, second, _PATIENCE, generator))
    noise.learn_many(generator.normal(size=(_PATIENCE, _FEATURES)), generator.integers(2, size=_PATIENCE))
    early = before[_PATIENCE // _STEP - 1]
    return [
        seed,
        f"{early:.2f}",
        _reached(before, 0.95),
        _reached(after, 0.9),
        f"{after[-1]:.2f}",
        noise.n_active,
    ]


def _f1_curve(model: Model, true: np.ndarray, n_rows: int, generator: np.random.Generator) -> Iterator[float]:
    weights = generator.choice([-1, 1], _TRUE) * generator.uniform(0.5, 2, _TRUE)
    for _ in range(n_rows // _STEP):
        rows = generator.normal(size=(_STEP, _FEATURES))
        model.learn_many(rows, rows[:, true] @ weights + generator.normal(size=_STEP) > 0)
        active = {int(feature.name) for feature in model.active_features()}
        yield 2 * len(active & set(true.tolist())) / (len(active) + _TRUE)


def _reached(curve: list[float], level: float) -> object:
    return next((_STEP * (i + 1) for i, f1 in enumerate(curve) if f1 >= level), "never")


def _calibration(seed: int) -> Iterator[list[object]]:
    generator = np.random.default_rng(seed)
    rows = generator.normal(size=(100_000, 50))
    labels = rows[:, :5].sum(axis=1) - 6.7 + generator.logistic(size=len(rows)) > 0
    model = Model()
    served = []
    for block in np.arange(len(rows)).reshape(-1, 100):
        served += [
            (answer.probabilities or {}).get("true", 0.0) for answer in model.predict_many(rows[block])
        ]
        model.learn_many(rows[block], labels[block])
    chances = np.array(served)
    for low, high in ((0, 1), (0, 0.001), (0.001, 0.01), (0.01, 0.1), (0.1, 0.5), (0.5, 1)):
        band = (chances >= low) & (chances < high)
        yield [f"{low} to {high}", band.sum(), f"{chances[band].mean():.4f}", f"{labels[band].mean():.4f}"]
