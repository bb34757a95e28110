"""A `Model` as a River classifier or regressor. It needs the extra `river`.

>>> from river import datasets, evaluate, metrics
>>> evaluate.progressive_val_score(datasets.Phishing(), Classifier(), metrics.Accuracy()).get() > 0.88
True
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

try:
    from river import base
except ModuleNotFoundError as error:
    if error.name != "river":
        raise
    raise ModuleNotFoundError(
        "sparsestream.river needs River: pip install 'sparsestream[river]'", name="river"
    ) from None

from learners import InputError, Model, Prediction
from learners.core.params import Task
from learners.results import Label

__all__ = ["Classifier", "Regressor"]

_Row = Mapping[Any, Any]


class _Estimator:
    _task: ClassVar[Task]

    def __init__(
        self,
        learner: str = "auto",
        *,
        params: Mapping[str, Any] | None = None,
        max_features: int | None = None,
        max_groups: int | None = None,
        groups: Mapping[str, Sequence[str]] | None = None,
        text: Sequence[str] | None = None,
        categorical: Sequence[str] | None = None,
        ignore: Sequence[str] | None = None,
        scale: bool = True,
        seed: int | None = None,
    ) -> None:
        self.learner, self.params = learner, params
        self.max_features, self.max_groups, self.groups = max_features, max_groups, groups
        self.text, self.categorical, self.ignore = text, categorical, ignore
        self.scale, self.seed = scale, seed
        spec = {key: value for key, value in vars(self).items() if value is not None}
        self.model = Model({**spec, "task": self._task})

    def learn_one(self, x: _Row, y: Any, w: float = 1.0) -> None:
        self.model.learn_one(_named(x), y, w)

    def learn_many(self, X: Any, y: Any, w: Any = None) -> None:
        """Gives the very model that `learn_one` on each row would."""
        self.model.learn_many(X, y, [w] * len(X) if isinstance(w, int | float) else w)

    def debug_one(self, x: _Row, decimals: int = 5) -> str:
        """What each active term adds to the score, largest first."""
        if (explanation := self.model.predict_one(_named(x), explain=True).explanation) is None:
            return "The model has learned nothing yet."
        terms = [(term.name, term.contribution) for term in explanation.contributions]
        terms.sort(key=lambda term: -abs(term[1]))
        terms += [("Intercept", explanation.intercept), ("Score", explanation.score)]
        width = max(len(name) for name, _ in terms)
        return "\n".join(f"{name:<{width}}  {value:+.{decimals}f}" for name, value in terms)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "model": self.model.save()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, model=Model.load(state["model"]))


class Classifier(_Estimator, base.MiniBatchClassifier):  # type: ignore[misc]
    """A sparse classifier for any number of classes. The arguments are keys of a model's spec.

    It scales numbers and encodes categories itself. `model` is the `Model` inside, with its
    `active_features()`.
    """

    _task = "classification"

    @property
    def _multiclass(self) -> bool:
        return True

    def predict_one(self, x: _Row) -> Label | None:
        return self.model.predict_one(_named(x)).prediction

    def predict_proba_one(self, x: _Row) -> dict[Label, float]:
        """Empty before any learning. Hinge loss gives no chances, so its class gets all."""
        return _chances(self.model.predict_one(_named(x)), self.model.classes)

    def predict_many(self, X: Any) -> Any:
        return _series([one.prediction for one in self.model.predict_many(X)], X)

    def predict_proba_many(self, X: Any) -> Any:
        import pandas as pd

        classes = self.model.classes
        return pd.DataFrame([_chances(one, classes) for one in self.model.predict_many(X)], X.index, classes)


class Regressor(_Estimator, base.MiniBatchRegressor):  # type: ignore[misc]
    """A sparse regressor. The arguments are keys of a model's spec.

    It scales numbers and targets, and encodes categories, itself. `model` is the `Model` inside. Like River's
    own regressors, it predicts 0 before any learning.
    """

    _task = "regression"

    def predict_one(self, x: _Row) -> float:
        return float(self.model.predict_one(_named(x)).prediction or 0)

    def predict_many(self, X: Any) -> Any:
        return _series([float(one.prediction or 0) for one in self.model.predict_many(X)], X)


def _named(x: _Row) -> _Row:
    """River's features may have any hashable name, such as a number or a tuple of words."""
    if all(type(name) is str for name in x):
        return x
    named = {str(name): value for name, value in x.items()}
    if len(named) < len(x):
        raise InputError("two features have names that are spelled alike, such as 1 and '1'; rename one")
    return named


def _chances(prediction: Prediction, classes: list[Label]) -> dict[Label, float]:
    if prediction.probabilities:
        return dict(zip(classes, prediction.probabilities.values(), strict=True))
    if prediction.prediction is None:
        return {}
    return {label: float(label == prediction.prediction) for label in classes}


def _series(values: list[Any], frame: Any) -> Any:
    import pandas as pd

    return pd.Series(values, frame.index)
