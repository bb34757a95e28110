"""Stochastic DCA with l2,0 group selection."""

from learners.core.params import Registration
from learners.sdca.params import SdcaParams

SDCA = Registration("sdca", SdcaParams, "learners.sdca.learner:Sdca", ({"params": {"variant": "paper"}},))
