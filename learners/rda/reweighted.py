"""`reweighted-rda`, in the variant that its spec asks for."""

from learners.learner import Learner
from learners.rda.params import ReweightedRdaParams
from learners.rda.streaming import Setting, StreamingRda
from learners.spec import Limits, Spec


def reweighted_rda(spec: Spec, limits: Limits) -> Learner:
    assert isinstance(spec.params, ReweightedRdaParams)
    if spec.params.variant == "paper":
        from learners.rda.paper import PaperRda

        return PaperRda(spec, limits)
    return StreamingRda(spec, limits, [Setting(*(getattr(spec.params, name) for name in Setting._fields))])
