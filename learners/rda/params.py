from typing import Literal, Self

from pydantic import Field

from learners.params import Params, Task


class ReweightedRdaParams(Params):
    """Settings of `reweighted-rda`. Each names the variant that reads it."""

    variant: Literal["streaming", "paper"] = Field(
        default="streaming",
        description="`paper` is Algorithm 1 of Jumutc and Suykens exactly, with hinge loss by default.",
    )
    epsilon: float = Field(
        default=0.1, ge=1e-12, le=1e6, description="Both: the reweighting is 1 / (weight^2 + epsilon)."
    )
    step: float = Field(default=0.2, ge=1e-6, le=1e3, description="streaming: the step size.")
    threshold: float = Field(
        default=0.5, ge=0, le=1e3, description="streaming: the evidence a feature needs, in noise levels."
    )
    memory: int | None = Field(
        default=None, ge=2, le=10**9, description="streaming: samples remembered. By default, all."
    )
    l2: float = Field(default=0.1, ge=1e-9, le=1e6, description="paper: lambda.")
    cut: float = Field(default=0.01, ge=0, le=1e6, description="paper: weights up to this are served as zero.")
    batch_size: int = Field(default=1, ge=1, le=100_000, description="paper: samples per step, k.")
    tolerance: float = Field(
        default=1e-5, ge=0, le=1e6, description="paper: delta. A batch fit stops at a step this small."
    )
    max_steps: int = Field(default=1000, ge=1, le=10**9, description="paper: the steps of a batch fit, T.")

    def for_task(self, task: Task) -> Self:
        if self.loss is None and self.variant == "paper" and task == "classification":
            return self.model_copy(update={"loss": "hinge"})
        return super().for_task(task)
