"""`rules`: a few linear terms and readable rules, learned on a stream."""

from learners.core.params import Registration
from learners.rules.params import RulesParams

RULES = Registration("rules", RulesParams, "learners.rules.learner:Rules")
