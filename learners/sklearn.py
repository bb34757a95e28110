"""scikit-learn estimators for every learner. They need the `sklearn` extra.

>>> X = np.random.default_rng(0).normal(size=(500, 20))
>>> classifier = SparseStreamClassifier("sdca", params={"penalty": "mcp"}).fit(X, X[:, 3] > X[:, 7])
>>> classifier.get_support(indices=True).tolist()
[3, 7]
"""

# scikit-learn ships no types.
# mypy: disable-error-code="misc, untyped-decorator"

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.feature_selection import SelectorMixin
    from sklearn.utils import check_array, check_consistent_length, check_random_state, column_or_1d
    from sklearn.utils.metaestimators import available_if
    from sklearn.utils.multiclass import check_classification_targets, unique_labels
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "the estimators need scikit-learn 1.6 or later: install sparsestream[sklearn]"
    ) from error

from learners.core.active import active_slots
from learners.core.arrays import Flags, Floats
from learners.core.params import Task
from learners.errors import InputError
from learners.features.batch import Batch
from learners.features.names import display_name, field_of, is_indicator
from learners.model import Model
from learners.registry import PARAMS
from learners.results import ActiveFeature
from learners.serve.predictor import classify
from learners.serve.wording import worded
from learners.spec import Limits, Spec

__all__ = ["SparseStreamClassifier", "SparseStreamRegressor"]

# The default limits protect a shared server; here the data is the user's own.
_LIMITS = Limits(features=2**31 - 1, classes=100_000, weights=2**40)
_NESTED = "params__"
_MOST_REPEATS = 10


class _Estimator(SelectorMixin, BaseEstimator):
    """The arguments are the keys of a model's spec, with `random_state` for `seed`.

    Each of the learner's own settings is also a nested parameter, such as `params__alpha`. It reads None
    until it is set, since some defaults depend on the task or on other settings.
    """

    _task: ClassVar[Task]

    def __init__(
        self,
        learner: str = "auto",
        *,
        params: Mapping[str, Any] | None = None,
        max_features: int | None = None,
        max_groups: int | None = None,
        groups: Mapping[str, Sequence[str | int]] | None = None,
        text: Sequence[str | int] = (),
        categorical: Sequence[str | int] = (),
        scale: bool = True,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.learner = learner
        self.params = params
        self.max_features = max_features
        self.max_groups = max_groups
        self.groups = groups
        self.text = text
        self.categorical = categorical
        self.scale = scale
        self.random_state = random_state

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        found: dict[str, Any] = super().get_params(deep)
        if deep and isinstance(self.learner, str) and self.learner in PARAMS:
            given = self.params if isinstance(self.params, Mapping) else {}
            found |= {_NESTED + name: given.get(name) for name in PARAMS[self.learner].model_fields}
        return found

    def set_params(self, **changes: Any) -> Self:
        nested = {name: changes.pop(name) for name in list(changes) if name.startswith(_NESTED)}
        super().set_params(**changes)
        known = self.get_params()
        for name, value in nested.items():
            if name not in known:
                choices = ", ".join(other for other in known if other.startswith(_NESTED))
                raise ValueError(f"learner {self.learner!r} has no parameter {name!r}; it has {choices}")
            if value is not None or known[name] is not None:
                self.params = {**(self.params or {}), name.removeprefix(_NESTED): value}
        return self

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Start again with the learner's batch method. `partial_fit` can go on from there."""
        self.__dict__.pop("model_", None)
        X, y, weights = self._checked(X, y, sample_weight, reset=True)
        model = self._new_model(y)
        model._engine.fit(_as_a_set(self._labelled(model, X, y, weights)))
        self.model_ = model
        return self

    @property
    def coef_(self) -> Floats:
        """Weights in raw units: one per input column, then one per category or word. See `coef_names_`."""
        engine = self._fitted()._engine
        places = {key: place for place, key in enumerate(self._coef_keys())}
        predictor = engine.predictor
        active = active_slots(predictor.weights)
        table = np.zeros((engine.learner.n_outputs, len(places)))
        slots: Sequence[int | None] = active.tolist()
        if predictor.terms is not None:
            slots = [worded(predictor.terms, engine.vocabulary)[term].slot for term in active.tolist()]
        columns = [places[engine.vocabulary.keys[slot]] for slot in slots if slot is not None]
        table[:, columns] = predictor.raw_weights(active[[slot is not None for slot in slots]]).T
        return table if self._task == "classification" else table[0]

    @property
    def coef_names_(self) -> NDArray[np.object_]:
        return np.array([display_name(key) for key in self._coef_keys()], object)

    @property
    def rules_(self) -> list[ActiveFeature]:
        """The terms that `coef_` has no place for, most important first. Only `rules` has any."""
        return [term for term in self._fitted().active_features() if term.conditions]

    @property
    def intercept_(self) -> Floats | float:
        intercepts = self._fitted()._engine.predictor.raw_intercept()
        return intercepts if self._task == "classification" else float(intercepts[0])

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.allow_nan = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        return state | {"model_": self.model_.save()} if "model_" in state else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state | {"model_": Model.load(state["model_"])} if "model_" in state else state)

    def _get_support_mask(self) -> Flags:
        engine = self._fitted()._engine
        used = {field_of(engine.vocabulary.keys[slot]) for slot in engine.predictor.slots_read()}
        return np.array([field in used for field in self._fields()])

    def _learn(self, X: Any, y: Any, sample_weight: Any, classes: Any = None) -> Self:
        first = not hasattr(self, "model_")
        X, y, weights = self._checked(X, y, sample_weight, reset=first)
        model = self._new_model(classes) if first else self.model_
        model._engine.apply(self._labelled(model, X, y, weights))
        self.model_ = model
        return self

    def _scores(self, X: Any) -> Floats:
        model = self._fitted()
        return model._engine.predictor.scores(self._encoded(model, self._checked_rows(X, reset=False)))

    def _fitted(self) -> Model:
        check_is_fitted(self)
        return self.model_

    def _new_model(self, labels: Any) -> Model:
        return Model(self._spec(), limits=_LIMITS)

    def _spec(self, **more: Any) -> Spec:
        seed = self.random_state
        document = {
            "learner": self.learner,
            "task": self._task,
            "params": {name: _plain(value) for name, value in dict(self.params or {}).items()},
            "max_features": _plain(self.max_features),
            "max_groups": _plain(self.max_groups),
            "groups": {name: self._named(columns) for name, columns in dict(self.groups or {}).items()},
            "text": self._named(self.text),
            "categorical": self._named(self.categorical),
            "scale": _plain(self.scale),
            "seed": int(seed if isinstance(seed, Integral) else check_random_state(seed).randint(2**31 - 1)),
        }
        return Spec.parse(document | more)

    def _fields(self) -> list[str]:
        return [str(name) for name in getattr(self, "feature_names_in_", range(self.n_features_in_))]

    def _named(self, columns: Sequence[str | int]) -> list[str]:
        """The fields of columns given by name or by position."""
        if isinstance(columns, str):
            raise ValueError(f"columns are given as a list, such as [{columns!r}]")
        fields = self._fields() if len(columns) else []
        named = {**dict(enumerate(fields)), **dict(zip(fields, fields, strict=True))}
        for column in columns:
            if column not in named:
                raise ValueError(f"X has no column {column!r}")
        return [named[column] for column in columns]

    def _coef_keys(self) -> list[str]:
        indicators = sorted(filter(is_indicator, self._fitted()._engine.vocabulary.keys))
        return [*self._fields(), *indicators]

    def _checked_rows(self, X: Any, *, reset: bool) -> Any:
        if hasattr(X, "iloc") and X.ndim == 2 and any(dtype.kind not in "biuf" for dtype in X.dtypes):
            return validate_data(self, X, reset=reset, skip_check_array=True)
        return validate_data(
            self, X, reset=reset, accept_sparse="csr", dtype="numeric", ensure_all_finite="allow-nan"
        )

    def _checked(self, X: Any, y: Any, weights: Any, *, reset: bool) -> tuple[Any, Any, Floats | None]:
        if y is None:
            raise ValueError(f"{type(self).__name__} requires y to be passed, but the target y is None")
        X = self._checked_rows(X, reset=reset)
        dtype = None if self._task == "classification" else np.float64
        y = column_or_1d(check_array(y, ensure_2d=False, dtype=dtype, input_name="y"), warn=True)
        if self._task == "classification":
            check_classification_targets(y)
        if weights is not None:
            weights = np.asarray(weights, np.float64)
            weights = np.full(len(y), weights) if weights.ndim == 0 else weights
            if weights.ndim != 1:
                raise InputError("sample_weight is a number, or one number for each row")
        check_consistent_length(X, y, weights)
        return X, y, weights

    def _encoded(self, model: Model, X: Any) -> Batch:
        if hasattr(X, "iloc"):
            return model._encoded(X.set_axis(self._fields(), axis=1))
        return model._engine.encoder.matrix(X, self._fields())

    def _labelled(self, model: Model, X: Any, y: Any, weights: Floats | None) -> Batch:
        return model._engine.encoder.labelled(self._encoded(model, X), y, weights)


class SparseStreamClassifier(ClassifierMixin, _Estimator):
    """A sparse classifier and feature selector. `model_` is the fitted `learners.Model`."""

    _task = "classification"

    def partial_fit(self, X: Any, y: Any, classes: Any = None, sample_weight: Any = None) -> Self:
        """Learn each row in turn, as the service does. The first call lists all `classes`."""
        if not hasattr(self, "model_"):
            if classes is None:
                raise ValueError("classes must be passed on the first call to partial_fit")
        elif classes is not None and not np.array_equal(unique_labels(classes), self.classes_):
            raise ValueError(f"classes={classes!r} is not the same as on the first call, {self.classes_!r}")
        return self._learn(X, y, sample_weight, classes)

    def decision_function(self, X: Any) -> Floats:
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> NDArray[Any]:
        numbers = classify(self._scores(X), len(self.classes_))[0]
        return self.classes_[numbers]

    def _gives_probabilities(self) -> bool:
        if hasattr(self, "model_"):
            return self.model_.spec.params.loss == "logistic"
        try:
            spec = Spec.parse({"learner": self.learner, "params": self.params or {}})
        except ValueError:
            return True  # `fit` names what is wrong.
        return spec.params.loss == "logistic"

    @available_if(_gives_probabilities)
    def predict_proba(self, X: Any) -> Floats:
        return classify(self._scores(X), len(self.classes_))[1]

    def _new_model(self, labels: Any) -> Model:
        classes: NDArray[Any] = unique_labels(labels)
        if len(classes) < 2:
            raise ValueError(f"a classifier needs at least 2 classes, and there is {len(classes)} class")
        model = Model(self._spec(classes=[_plain(label) for label in classes]), limits=_LIMITS)
        self.classes_ = classes
        return model


class SparseStreamRegressor(RegressorMixin, _Estimator):
    """A sparse regressor and feature selector. `model_` is the fitted `learners.Model`."""

    _task = "regression"

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Learn each row in turn, as the service does."""
        return self._learn(X, y, sample_weight)

    def predict(self, X: Any) -> Floats:
        return self._scores(X)[:, 0]


def _plain(value: Any) -> Any:
    """Parameter grids hold NumPy's numbers, which a spec does not take."""
    return value.item() if isinstance(value, np.generic) else value


def _as_a_set(batch: Batch) -> Batch:
    """The rows in an order that follows from their contents, with small whole weights as repetitions.

    scikit-learn defines a weight of 3 as three copies of a row. A stochastic fit can keep that promise only
    if it draws from the same rows in the same order.
    """
    counts = np.ones(len(batch), np.int64)
    if not (batch.weights % 1).any() and 0 < batch.weights.sum() <= _MOST_REPEATS * len(batch):
        counts, batch.weights = batch.weights.astype(np.int64), np.ones(len(batch))
    bits = batch.values.view(np.uint64)
    salts = np.random.default_rng(0).integers(2**64, size=len(batch.names), dtype=np.uint64)
    running = np.zeros(len(bits) + 1, np.uint64)
    np.cumsum((bits ^ (bits >> 32)) * salts[batch.explicit_columns()], out=running[1:])
    order = np.lexsort((batch.weights, batch.targets, np.diff(running[batch.indptr])))
    return batch.take(np.repeat(order, counts[order]))
