from learners.learner import Learner
from learners.rda.streaming import StreamingRda
from learners.spec import Limits, Spec


def reweighted_rda(spec: Spec, limits: Limits) -> Learner:
    return StreamingRda(spec, limits)
