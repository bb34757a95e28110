from pydantic import Field

from learners.params import Params


class ReweightedRdaParams(Params):
    """Settings of `reweighted-rda`."""

    step: float = Field(default=0.2, ge=1e-6, le=1e3)
    threshold: float = Field(default=0.5, ge=0, le=1e3)
