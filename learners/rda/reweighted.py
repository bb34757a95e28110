"""`reweighted-rda`, in the variant that its spec asks for."""

from learners.core.learner import Learner
from learners.core.params import Setup
from learners.rda.params import ReweightedRdaParams
from learners.rda.streaming import Setting, StreamingRda


def reweighted_rda(setup: Setup) -> Learner:
    assert isinstance(setup.params, ReweightedRdaParams)
    if setup.params.variant == "paper":
        from learners.rda.paper import PaperRda

        return PaperRda(setup)
    return StreamingRda(setup, [Setting(*(getattr(setup.params, name) for name in Setting._fields))])
