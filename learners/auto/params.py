from typing import ClassVar

from pydantic import Field

from learners.core.params import Loss, Params


class AutoParams(Params):
    """Settings of `auto`."""

    classification_losses: ClassVar[tuple[Loss, ...]] = ("logistic",)
    honours_budget: ClassVar[bool] = True

    sparsity: float = Field(
        default=0.06,
        ge=0,
        le=1,
        description="The share of extra loss worth paying for half as many features; 0 is accuracy alone.",
    )
