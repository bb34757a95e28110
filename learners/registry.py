"""Learners by name. Each is imported on first use, so a model loads only its own kernels."""

from pkgutil import resolve_name

from learners.learner import Learner
from learners.spec import Limits, Spec

_CLASSES = {
    "auto": "learners.auto.learner:Auto",
    "reweighted-rda": "learners.rda.reweighted:reweighted_rda",
    "l1-rda": "learners.rda.l1:L1Rda",
    "pegasos": "learners.rda.pegasos:Pegasos",
    "sdca": "learners.sdca.learner:Sdca",
    "sparse-group": "learners.sparse_group.learner:SparseGroup",
}


def make_learner(spec: Spec, limits: Limits) -> Learner:
    learner: Learner = resolve_name(_CLASSES[spec.learner])(spec, limits)
    return learner
