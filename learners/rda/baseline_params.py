from learners.params import Params


class L1RdaParams(Params):
    """Settings of `l1-rda`."""


class PegasosParams(Params):
    """Settings of `pegasos`."""
