from typing import ClassVar, Literal

from pydantic import Field

from learners.core.params import Loss, Params


class SparseGroupParams(Params):
    """Settings of `sparse-group`. Its budgets are the spec's `max_features` and `max_groups`."""

    classification_losses: ClassVar[tuple[Loss, ...]] = ("logistic",)
    honours_budget: ClassVar[bool] = True

    variant: Literal["streaming", "paper", "convex"] = Field(
        default="streaming",
        description="`streaming` lowers tau gradually and then exchanges features; `paper` takes DC steps "
        "at one tau, as Xiang, Shen and Ye do; `convex` is the sparse group lasso.",
    )
    window: int = Field(default=3000, ge=2, le=10**7, description="The latest samples that a refit uses.")
    l2: float = Field(
        default=0.1, ge=0, le=1e9, description="Adds l2 |W|^2 / 2 to the loss summed over the samples."
    )
    evidence: float | None = Field(
        default=None,
        ge=0,
        le=1e6,
        description="streaming: the fall in loss a feature must bring, where 1 is more than noise brings. "
        "By default 0 under `max_features`, so that the budget is spent, and 1 without.",
    )
    tau: float = Field(
        default=0.01, ge=1e-6, le=1e3, description="A standardised weight above tau counts as one feature."
    )
    l1_radius: float | None = Field(
        default=2.0,
        ge=0,
        le=1e50,
        description="convex: bound on the sum of the weights' sizes; null for none.",
    )
    group_radius: float | None = Field(
        default=None, ge=0, le=1e50, description="convex: bound on the sum of the groups' norms."
    )
    tolerance: float = Field(default=1e-6, ge=1e-12, le=1, description="The final solve stops at this slope.")
    max_steps: int = Field(default=1000, ge=1, le=10**6, description="Gradient steps in one solve.")
