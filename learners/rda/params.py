from learners.params import Params


class ReweightedRdaParams(Params):
    """Settings of `reweighted-rda`."""
