"""The search over a learner's settings, and the stability of what the result selects."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from itertools import cycle
from typing import NamedTuple

import numpy as np

from learners.core.active import active_slots
from learners.core.arrays import Floats
from learners.engine import Engine
from learners.errors import InputError, SpecError
from learners.features.batch import Batch
from learners.features.labels import class_key
from learners.features.names import display_name
from learners.spec import Limits, Spec
from learners.tuning.annealing import search
from learners.tuning.folds import Fold

_FOLDS, _BATCH_FITS = 10, 2
_MOST_ROWS, _MOST_VALUES, _FEWEST_ROWS = 10_000, 2_000_000, 200

# Each setting is searched on a logarithmic scale between two powers of ten.
_RANGES: dict[tuple[str, str | None], dict[str, tuple[float, float]]] = {
    ("reweighted-rda", "streaming"): {
        "step": (-2, 1),
        "threshold": (-1.5, 0.5),
        "min_gain": (-6, -1),
        "epsilon": (-3, 1),
    },
    ("reweighted-rda", "paper"): {"l2": (-4, -0.5), "epsilon": (-0.5, 3.5), "cut": (-1.5, 0)},
    ("l1-rda", None): {"l1": (-5, 0), "step": (-2, 2), "threshold": (-3, 1)},
    ("pegasos", None): {"l2": (-5, 1)},
}


class Score(NamedTuple):
    """`error` is the share of mistakes, or 1 - R^2 in regression; `kept` is the share of active features."""

    criterion: float
    error: float
    kept: float


class Tuner:
    """Cross-validates on a random part of a labelled batch.

    A fold is learned in one shuffled pass, as a served model would learn it, or with `batch_fit` as
    `Model.fit` would. The criterion is (1 - sparsity) error + sparsity kept.
    """

    def __init__(
        self,
        spec: Spec,
        batch: Batch,
        *,
        sparsity: float = 0.1,
        max_rows: int | None = None,
        batch_fit: bool = False,
    ) -> None:
        self._spec, self._batch, self._batch_fit = spec, batch, batch_fit
        self._ranges = ranges_of(spec)
        # Pegasos drops no features, so its paper criterion is the error alone.
        self._sparsity = 0.0 if spec.learner == "pegasos" else sparsity
        self._generator = np.random.default_rng(spec.seed)
        self._usable = np.flatnonzero(batch.weights)
        if len(self._usable) < _FOLDS:
            raise InputError(f"cross-validation needs at least {_FOLDS} rows, and has {len(self._usable)}")
        fitting = _MOST_VALUES * len(batch) // max(len(batch.values), 1)
        self.n_rows = min(len(self._usable), max_rows or min(max(fitting, _FEWEST_ROWS), _MOST_ROWS))
        rows = self._draw()
        self._worst_loss = _worst_loss(rows)
        self._n_features = max(len(np.unique(rows.explicit_columns()[rows.values != 0])), 1)
        places = np.arange(len(rows))
        self._folds = [
            Fold(spec, rows.take(np.delete(places, part)), rows.take(part), batch_fit=batch_fit)
            for part in np.array_split(places, _FOLDS)
        ]
        # A short batch fit depends much on the rows it draws. With too few seeds, the search fits their luck.
        self._seeds = self._generator.integers(
            2**63, size=_FOLDS * (_BATCH_FITS if batch_fit else 1)
        ).tolist()
        self._scores: dict[tuple[tuple[str, float], ...], Score] = {}

    def score(self, settings: dict[str, float]) -> Score:
        """The cross-validated score of the spec with these settings."""
        key = tuple(settings.items())
        if key not in self._scores:
            spec = with_settings(self._spec, settings)
            specs = (spec.model_copy(update={"seed": seed}) for seed in self._seeds)
            loss, count = np.mean(list(map(Fold.score, cycle(self._folds), specs)), axis=0).tolist()
            error, kept = _FOLDS * loss / self._worst_loss, count / self._n_features
            self._scores[key] = Score((1 - self._sparsity) * error + self._sparsity * kept, error, kept)
        return self._scores[key]

    def tune(
        self, evaluations: int, fixed: Collection[str] = (), watch: Callable[[Score], object] = lambda _: None
    ) -> dict[str, float]:
        """The best settings found, never worse than the spec's own. `watch` sees each evaluation."""
        names = [name for name in self._ranges if name not in fixed]
        if not names:
            raise SpecError(f"nothing is left to tune: the spec sets {', '.join(self._ranges)}")
        lows, highs = np.array([self._ranges[name] for name in names], float).T
        own = {name: getattr(self._spec.params, name) for name in names}

        def settings_at(point: Floats) -> dict[str, float]:
            values = 10 ** (lows + point * (highs - lows))
            return {name: float(f"{value:.3g}") for name, value in zip(names, values, strict=True)}

        def cost(point: Floats) -> float:
            score = self.score(settings_at(point))
            watch(score)
            return score.criterion

        start = (np.log10(np.clip(list(own.values()), 10**lows, 10**highs)) - lows) / (highs - lows)
        found = settings_at(search(cost, start.clip(0, 1), evaluations, self._generator))
        return min(own, found, key=lambda settings: self.score(settings).criterion)

    def selections(self, settings: dict[str, float], runs: int) -> Iterator[list[str]]:
        """The keys of the active features after each of several runs, each on a new draw of the rows."""
        for _ in range(runs):
            engine = Engine(with_settings(self._spec, settings), Limits())
            (engine.fit if self._batch_fit else engine.apply)(self._draw())
            yield [engine.vocabulary.keys[slot] for slot in active_slots(engine.learner.weights).tolist()]

    def _draw(self) -> Batch:
        return self._batch.take(self._generator.choice(self._usable, self.n_rows, replace=False))


def ranges_of(spec: Spec) -> dict[str, tuple[float, float]]:
    ranges = _RANGES.get((spec.learner, getattr(spec.params, "variant", None)))
    if ranges is None:
        raise SpecError(f"{spec.learner} cannot be tuned; choose reweighted-rda, l1-rda or pegasos")
    return ranges


def with_settings(spec: Spec, settings: dict[str, float]) -> Spec:
    return spec.model_copy(update={"params": spec.params.model_copy(update=settings)})


def frequencies(selections: list[list[str]]) -> list[tuple[str, float]]:
    """Each feature that was ever selected, with the share of runs that selected it, the commonest first."""
    counts = Counter(key for keys in selections for key in keys)
    ranked = sorted(counts, key=lambda key: (-counts[key], key))
    return [(display_name(key), counts[key] / len(selections)) for key in ranked]


def _worst_loss(rows: Batch) -> float:
    """The loss that counts as an error of 1: every row wrong, or in regression the mean for every row."""
    if rows.labels:
        if len({class_key(rows.labels[int(number)]) for number in np.unique(rows.targets)}) < 2:
            raise InputError("the rows have only one class, so there is nothing to tune for")
        return float(rows.weights.sum())
    deviations = rows.targets - np.average(rows.targets, weights=rows.weights)
    loss = float((rows.weights * np.square(deviations)).sum())
    if np.ptp(rows.targets) == 0 or loss == 0:
        raise InputError("the target never varies, so there is nothing to tune for")
    return loss
