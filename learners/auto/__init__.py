"""The default learner: a race between settings of reweighted RDA."""

from learners.auto.params import AutoParams
from learners.core.params import Registration

AUTO = Registration("auto", AutoParams, "learners.auto.learner:Auto", ({"max_features": 2, "max_groups": 2},))
