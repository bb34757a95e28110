"""Xiang, Shen and Ye: the projection, support recovery, and three data sets with natural groups."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.datasets import load
from benchmarks.papers import projections
from benchmarks.report import print_table
from learners import Model
from learners.core.arrays import Counts, Flags, Floats
from learners.core.learner import Samples
from learners.engine.parts import make_learner
from learners.spec import Limits, Spec

_GROUPS = np.arange(100) // 10
_RECOVERY_RUNS, _SELECTION_RUNS = 100, 30
_OUTER_FOLDS, _INNER_FOLDS = 5, 3
_BIRTHWT_GROUPS = np.repeat(np.arange(8), [3, 3, 2, 1, 2, 1, 1, 3])

Choice = dict[str, Any]
"""The part of a spec that cross-validation chooses."""


class _Data(NamedTuple):
    """Rows of one unit (a subject) are never on both sides of a split."""

    x: Floats
    y: Floats
    groups: Counts
    units: Counts
    task: str = "regression"

    def rows(self, chosen: Flags) -> "_Data":
        return self._replace(x=self.x[chosen], y=self.y[chosen], units=self.units[chosen])


def run(data: Path) -> None:
    projections.run()
    print_table(
        f"Exact support in {_RECOVERY_RUNS} runs, given the true budget",
        ["n", "streamed", "batch fit", "variant paper"],
        ([n, *_recovery(n)] for n in (120, 60)),
    )
    print_table(
        f"The paper's size (30 rows, 16 of 100 features in 4 of 10 groups), mean of {_SELECTION_RUNS} runs",
        ["method", "test MSE", "false features", "missed features", "false groups", "missed groups"],
        _selection_errors(),
    )
    for name, dataset, budgets in _real_data(data):
        measure = "MSE" if dataset.task == "regression" else "error"
        print_table(
            f"{name}: {_OUTER_FOLDS} test folds, each tuned by cross-validation on the others",
            ["method", f"test {measure}", "features", "groups"],
            _held_out(dataset, budgets),
        )


def _simulate(n_rows: int, seed: int) -> tuple[_Data, Flags]:
    generator, truth = np.random.default_rng(seed), np.zeros(len(_GROUPS))
    for group in generator.choice(10, 4, replace=False):
        members = 10 * group + generator.choice(10, 4, replace=False)
        truth[members] = generator.uniform(0.5, 2, 4) * generator.choice([-1, 1], 4)
    x = generator.normal(size=(n_rows, len(truth)))
    return _Data(x, x @ truth + generator.normal(0, 0.5, n_rows), _GROUPS, np.arange(n_rows)), truth != 0


def _recovery(n_rows: int) -> list[int]:
    groups = {f"g{group}": list(map(str, np.flatnonzero(group == _GROUPS))) for group in range(10)}
    spec = {
        "learner": "sparse-group",
        "task": "regression",
        "groups": groups,
        "max_features": 16,
        "max_groups": 4,
    }
    exact = []
    for seed in range(_RECOVERY_RUNS):
        data, truth = _simulate(n_rows, seed)
        models = Model(spec), Model(spec), Model(spec | {"params": {"variant": "paper"}})
        models[0].learn_many(data.x, data.y)
        models[1].fit(data.x, data.y)
        models[2].fit(data.x, data.y)
        found = (sorted(int(feature.name) for feature in model.active_features()) for model in models)
        exact.append([support == np.flatnonzero(truth).tolist() for support in found])
    return list(np.sum(exact, axis=0))


def _methods(
    budgets: Sequence[tuple[int, int]], radii: Sequence[float], size: float
) -> dict[str, list[Choice]]:
    """`radii` bound the l1 norm, and `size` is the number of features in a typical group."""

    def convex(l1: float | None, group: float | None) -> Choice:
        params = {"variant": "convex", "l1_radius": l1, "group_radius": group, "l2": 0, "tolerance": 1e-3}
        return {"params": params}

    # A group's l1 norm is at most sqrt(size) times its Euclidean norm, so between the two both radii bind.
    sized = [{"max_features": features, "max_groups": groups} for features, groups in budgets]
    return {
        "sparse-group": sized,
        "variant paper": [choice | {"params": {"variant": "paper"}} for choice in sized],
        "lasso": [convex(radius, None) for radius in radii],
        "group lasso": [convex(None, radius / size**0.4) for radius in radii],
        "sparse group lasso": [
            convex(radius, radius / size**power) for radius in radii for power in (0.2, 0.35)
        ],
    }


def _fitted(choice: Choice, training: _Data, test: _Data) -> tuple[float, Flags]:
    """The summed test loss and the support. Standardising is by the training rows alone."""
    centre, spread = training.x.mean(axis=0), training.x.std(axis=0)
    spread[spread == 0] = 1
    level, unit = (training.y.mean(), training.y.std()) if training.task == "regression" else (0.0, 1.0)
    n_rows, width = training.x.shape
    rows = Samples(
        np.arange(n_rows + 1) * width,
        np.tile(np.arange(width, dtype=np.int32), n_rows),
        ((training.x - centre) / spread).ravel(),
        (training.y - level) / unit,
        np.ones(n_rows),
    )
    # Thousands of fits on numbered columns need no vocabulary, so they go straight to the learner.
    spec = Spec.parse({"learner": "sparse-group", "task": training.task, **choice})
    learner = make_learner(spec.learner, spec.setup(Limits()))
    learner.groups, learner.n_features = training.groups.astype(np.int32), width
    learner.add_features(width)
    learner.fit(rows, rows)
    scores = level + unit * (learner.intercept[0] + (test.x - centre) / spread @ learner.weights[:, 0])
    losses = np.square(scores - test.y) if training.task == "regression" else (scores > 0) != test.y
    return float(losses.sum()), learner.weights[:, 0] != 0


def _splits(data: _Data, n_folds: int) -> Iterator[tuple[_Data, _Data]]:
    folds = np.unique(data.units, return_inverse=True)[1] % n_folds
    return ((data.rows(folds != fold), data.rows(folds == fold)) for fold in range(n_folds))


def _tuned(choices: list[Choice], training: _Data, test: _Data, n_folds: int) -> tuple[float, Flags]:
    splits = list(_splits(training, n_folds))
    best = min(choices, key=lambda choice: sum(_fitted(choice, *split)[0] for split in splits))
    return _fitted(best, training, test)


def _selection_errors() -> Iterator[list[str]]:
    budgets = [(groups * each, groups) for groups, each in itertools.product((2, 4, 6, 8), (2, 4, 6))]
    methods = _methods(budgets, np.geomspace(0.25, 6, 8).tolist(), 10)
    methods["sparse-group, true budget"] = [{"max_features": 16, "max_groups": 4}]
    for name, choices in methods.items():
        results = []
        for seed in range(_SELECTION_RUNS):
            data, truth = _simulate(60, seed)
            loss, found = _tuned(choices, data.rows(data.units < 30), data.rows(data.units >= 30), 5)
            true_groups, found_groups = set(_GROUPS[truth]), set(_GROUPS[found])
            wrong = (found > truth).sum(), (found < truth).sum()
            results.append(
                [loss / 30, *wrong, len(found_groups - true_groups), len(true_groups - found_groups)]
            )
        yield [name, *(f"{mean:.1f}" for mean in np.mean(results, axis=0))]


def _real_data(folder: Path) -> Iterator[tuple[str, _Data, dict[str, list[Choice]]]]:
    for name, groups in (("bardet", np.arange(100) // 5), ("birthwt", _BIRTHWT_GROUPS)):
        x, y = load(folder, name)
        size = len(groups) / (groups[-1] + 1)
        budgets = [(count * each, count) for count in (1, 2, 4, 6, 8) for each in sorted({1, 2, round(size)})]
        data = _Data(x.to_numpy(float), y, groups, np.random.default_rng(0).permutation(len(y)))
        yield name, data, _methods(budgets, np.geomspace(0.25, 6, 8).tolist(), size)

    x, y = load(folder, "eeg_alcoholism_subset100")
    subjects = pd.read_csv(folder / "eeg_alcoholism_subset100.rows.csv")["subject"]
    electrodes = pd.factorize(x.columns.str.rpartition("_").get_level_values(0))[0]
    # Subjects come sorted by class, so dealing them out in turn balances the folds.
    data = _Data(
        x.to_numpy(float), (y == y[0]) * 1.0, electrodes, pd.factorize(subjects)[0], "classification"
    )
    budgets = [(1500, 30), (5000, 50)]
    yield "EEG subset, split by subject", data, _methods(budgets, (3, 12), 256)


def _held_out(data: _Data, methods: dict[str, list[Choice]]) -> Iterator[list[str]]:
    for name, choices in methods.items():
        losses, supports = zip(
            *(_tuned(choices, *split, _INNER_FOLDS) for split in _splits(data, _OUTER_FOLDS)), strict=True
        )
        n_features = np.mean([support.sum() for support in supports])
        n_groups = np.mean([len(set(data.groups[support])) for support in supports])
        yield [name, f"{sum(losses) / len(data.y):.3g}", f"{n_features:,.1f}", f"{n_groups:.1f}"]
