"""Sparse group selection under a budget of features and groups."""

from learners.core.params import Registration
from learners.sparse_group.params import SparseGroupParams

SPARSE_GROUP = Registration(
    "sparse-group",
    SparseGroupParams,
    "learners.sparse_group.learner:SparseGroup",
    ({"max_features": 2, "max_groups": 2},),
)
