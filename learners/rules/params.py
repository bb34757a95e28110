from typing import ClassVar

from pydantic import Field, StrictInt

from learners.core.params import Loss, Params


class RulesParams(Params):
    """Settings of `rules`."""

    classification_losses: ClassVar[tuple[Loss, ...]] = ("logistic",)
    honours_budget: ClassVar[bool] = True

    max_conditions: StrictInt = Field(default=4, ge=1, le=8, description="The most conditions in one rule.")
    sparsity: float = Field(
        default=0.01,
        ge=0,
        le=1,
        description="The share of extra loss worth paying for half as many terms; 0 is accuracy alone.",
    )
    buffer: StrictInt = Field(
        default=24_000, ge=100, le=1_000_000, description="The most rows that are kept to find rules in."
    )
