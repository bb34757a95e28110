"""Regularised dual averaging: the reweighted l2 method and its baselines."""

from learners.core.params import Registration
from learners.rda.baseline_params import L1RdaParams, PegasosParams
from learners.rda.params import ReweightedRdaParams

REWEIGHTED_RDA = Registration(
    "reweighted-rda",
    ReweightedRdaParams,
    "learners.rda.reweighted:reweighted_rda",
    ({"params": {"variant": "paper"}},),
)
L1_RDA = Registration("l1-rda", L1RdaParams, "learners.rda.l1:L1Rda")
PEGASOS = Registration("pegasos", PegasosParams, "learners.rda.pegasos:Pegasos")
