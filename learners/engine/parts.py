"""What a model is made of. The stages beside this file are functions over it."""

from pkgutil import resolve_name

from learners.core.learner import Learner
from learners.core.params import Setup
from learners.features.classes import Classes
from learners.features.encoder import Encoder
from learners.features.scaling import Scaler
from learners.features.targets import TargetScaler
from learners.features.vocabulary import Vocabulary
from learners.observe.classification import ClassificationMetrics
from learners.observe.history import History
from learners.observe.regression import RegressionMetrics
from learners.registry import LEARNERS
from learners.spec import Limits, Spec

FIRST_REVIEW = 10


class Parts:
    def __init__(self, spec: Spec, limits: Limits) -> None:
        self.spec = spec
        self.limits = limits
        self.regression = spec.task == "regression"
        self.probabilistic = spec.params.loss == "logistic"
        self.encoder = Encoder(spec, limits)
        self.classes = Classes(spec, limits)
        self.learner = make_learner(spec.learner, spec.setup(limits))
        self.vocabulary = Vocabulary(spec, with_groups=self.learner.uses_groups)
        self.learner.features = self.vocabulary
        self.scaler = Scaler(spec.scale)
        self.target = TargetScaler(spec.scale and self.regression)
        self.history = History()
        self.metrics = self.new_metrics()
        self.samples_seen = 0
        self.samples_learned = 0
        """Samples of positive weight. Periodic work is scheduled by this count."""
        self.next_review = FIRST_REVIEW

    @property
    def rows_until_review(self) -> int:
        """Learning this many rows runs the periodic work, which is slow if `learner.slow_reviews`."""
        return self.next_review - self.samples_learned

    def new_metrics(self) -> ClassificationMetrics | RegressionMetrics:
        return RegressionMetrics() if self.regression else ClassificationMetrics(self.spec, self.classes)

    def n_outputs(self, new_classes: int = 0) -> int:
        n_classes = len(self.classes) + new_classes
        return n_classes if n_classes > 2 else 1

    def capacity(self, new_classes: int = 0) -> int:
        """How many features the model may hold."""
        return min(self.limits.features, self.limits.weights // self.n_outputs(new_classes))


def make_learner(name: str, setup: Setup) -> Learner:
    """A learner is imported on first use, so a model loads only its own kernels."""
    learner: Learner = resolve_name(LEARNERS[name].factory)(setup)
    return learner
