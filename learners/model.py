"""The library's front door."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from learners.assessment import Concern, Over, Thresholds
from learners.core import snapshot
from learners.engine import Engine
from learners.errors import InputError
from learners.features.batch import Batch
from learners.features.encoder import Coded, Column
from learners.features.values import LONGEST_EXACT
from learners.observe.thresholds import Cutoff, thresholds
from learners.results import ActiveFeature, FieldEffect, Label, Prediction, SelectionEvent
from learners.serve.onnx import to_onnx
from learners.serve.portable import portable
from learners.serve.sql import DEFAULT_TABLE, to_sql
from learners.serve.sql_dialects import DialectName
from learners.spec import Limits, Spec


class Model:
    """A sparse model that learns one sample at a time, exactly as it does in the service.

    A sample's `x` is a mapping of fields or a sequence of values. Many samples are a sequence of those, a
    2-D NumPy array, a SciPy sparse matrix or a pandas DataFrame. NaN and None are unknown values. Nested
    mappings and lists of numbers give dotted fields, such as `card.country` and `v.0`.

    >>> model = Model({"text": ["message"]})
    >>> for _ in range(50):
    ...     _ = model.learn_one({"message": "win a free prize"}, "spam")
    ...     _ = model.learn_one({"message": "see you at lunch"}, "ham")
    >>> model.predict_one({"message": "a free prize for you to win"}).prediction
    'spam'
    >>> Model.load(model.save()).samples_seen
    100
    """

    def __init__(self, spec: Spec | Mapping[str, Any] | None = None, *, limits: Limits | None = None) -> None:
        self._engine = Engine(spec if isinstance(spec, Spec) else Spec.parse(spec or {}), limits or Limits())

    @property
    def spec(self) -> Spec:
        return self._engine.spec

    @property
    def samples_seen(self) -> int:
        return self._engine.samples_seen

    @property
    def classes(self) -> list[Label]:
        return list(self._engine.classes.labels)

    @property
    def n_features(self) -> int:
        return len(self._engine.vocabulary)

    @property
    def n_active(self) -> int:
        return self._engine.n_active

    def learn_one(self, x: Any, y: Any, weight: float = 1.0) -> list[str]:
        """Score the sample, then learn it. Returns warnings."""
        return self._engine.apply(self._engine.encoder.sample(x, y, weight))

    def learn_many(self, xs: Any, ys: Any, weights: Any = None) -> list[str]:
        """The same as `learn_one` on each in turn, but faster, and all or nothing."""
        return self._engine.apply(self._labelled(xs, ys, weights))

    def fit(self, xs: Any, ys: Any, weights: Any = None) -> None:
        """Start again, and fit a whole data set with the learner's batch method. Learning can go on after."""
        engine = Engine(self.spec, self._engine.limits)
        engine.fit(self._labelled(xs, ys, weights))
        self._engine = engine

    def predict_one(self, x: Any, *, explain: bool = False, threshold: float | None = None) -> Prediction:
        """With a `threshold`, the positive class is predicted from that chance on."""
        return self._predicted(self._engine.encoder.rows((x,)), explain, threshold)[0]

    def predict_many(
        self, xs: Any, *, explain: bool = False, threshold: float | None = None
    ) -> list[Prediction]:
        return self._predicted(self._encoded(xs), explain, threshold)

    def active_features(self) -> list[ActiveFeature]:
        """Exactly the features that predictions use, most important first."""
        return self._engine.sparsity().active

    def effects(self) -> list[FieldEffect]:
        """Each field's whole effect as a curve, most important first. Only `rules` has any."""
        return self._engine.effects()

    def history(self) -> list[SelectionEvent]:
        """The latest changes of the active set, oldest first."""
        return list(self._engine.history.events)

    def metrics(self, *, full: bool = False) -> dict[str, Any]:
        """The `cumulative`, `recent` and `window` figures of predictions made before learning each sample.

        `full` gives what the service's /metrics does: also baselines, `classes` and `calibration`.
        """
        return self._engine.metrics.full_report() if full else self._engine.metrics.report()

    def thresholds(self, over: Over = "window") -> Thresholds:
        """The precision and recall that each threshold would have given, in the `window` or `cumulative`."""
        return thresholds(self._engine.metrics, over)

    def health(self) -> list[Concern]:
        """What is wrong with the model, such as being no better than the baseline. Empty if nothing is."""
        return self._engine.health()

    def report(self) -> dict[str, Any]:
        """The learner's own account of its progress, such as which of `auto`'s candidates leads."""
        return self._engine.learner.report()

    def export(self) -> dict[str, Any]:
        """The active features in raw units, as JSON that predicts without this library."""
        return self._engine.export()

    def export_sql(
        self,
        dialect: DialectName,
        table: str = DEFAULT_TABLE,
        *,
        schema: str | None = None,
        keep: Sequence[str] = (),
    ) -> str:
        """One SELECT that predicts each row of `table`, beside its columns in `keep`; or an `ExportError`."""
        return to_sql(portable(self._engine), dialect, table, schema, keep)

    def export_onnx(self) -> bytes:
        """An ONNX file with an input for each active field, or an `ExportError`. Needs the extra `onnx`."""
        return to_onnx(portable(self._engine))

    def save(self) -> bytes:
        """The whole state, as data only."""
        return snapshot.pack(self._engine.dump())

    @classmethod
    def load(cls, data: bytes) -> Self:
        """Open what `save` or the service's /snapshot gave, or raise `SnapshotError`."""
        model = cls.__new__(cls)
        model._engine = Engine.restore(snapshot.unpack(data))
        return model

    def _predicted(self, batch: Batch, explain: bool, threshold: float | None) -> list[Prediction]:
        predictions = self._engine.predictor.predict(batch, explain=explain)
        if threshold is not None:
            Cutoff.of(self._engine.metrics).apply(threshold, predictions)
        return predictions

    def _labelled(self, xs: Any, ys: Any, weights: Any) -> Batch:
        return self._engine.encoder.labelled(self._encoded(xs), _per_row(ys), _per_row(weights))

    def _encoded(self, xs: Any) -> Batch:
        encoder = self._engine.encoder
        if hasattr(xs, "iloc"):
            if len(set(map(str, xs.columns))) < xs.shape[1]:
                raise InputError("two columns have the same name; rename one")
            exact = self.spec.reading > 1
            return encoder.table({str(name): _frame_column(xs[name], exact) for name in xs.columns}, len(xs))
        if getattr(xs, "ndim", 0) == 2 and xs.dtype.kind in "biuf":
            return encoder.matrix(xs)
        if not isinstance(xs, Sequence | np.ndarray) or isinstance(xs, str):
            raise InputError(
                f"samples are a sequence of rows, a matrix or a DataFrame, not a {type(xs).__name__}"
            )
        return encoder.rows(list(xs))


def _per_row(values: Any) -> Any:
    return values.to_numpy() if hasattr(values, "iloc") else values


def _frame_column(series: Any, exact: bool) -> Column:
    """With `exact`, whole numbers that a float would round stay as they are."""
    if series.dtype.kind in "iuf":
        numbers = np.asarray(series.to_numpy(np.float64, na_value=np.nan))
        if not exact or series.dtype.kind == "f" or not (np.abs(numbers) >= LONGEST_EXACT).any():
            return numbers
    values = series.astype(object).where(series.notna(), None).tolist()
    return Coded.of(values)
