from typing import Literal, Self

from pydantic import Field

from learners.core.params import Params, Task


class ReweightedRdaParams(Params):
    """Settings of `reweighted-rda`. Each names the variant that reads it."""

    variant: Literal["streaming", "paper"] = Field(
        default="streaming",
        description="`paper` is Algorithm 1 of Jumutc and Suykens exactly, by default with hinge loss "
        "and epsilon 3.",
    )
    epsilon: float = Field(
        default=0.05, ge=1e-12, le=1e6, description="Both: the reweighting is 1 / (weight^2 + epsilon)."
    )
    step: float = Field(default=0.4, ge=1e-6, le=1e3, description="streaming: the step size.")
    threshold: float = Field(
        default=0.45, ge=0, le=1e3, description="streaming: the evidence a feature needs, in noise levels."
    )
    min_gain: float = Field(
        default=0.001,
        ge=0,
        le=1,
        description="streaming: the loss per sample a new feature must promise to save.",
    )
    memory: int | None = Field(
        default=None, ge=2, le=10**9, description="streaming: samples remembered. By default, all."
    )
    l2: float = Field(default=0.1, ge=1e-9, le=1e6, description="paper: lambda.")
    cut: float = Field(
        default=0.12, ge=0, le=1e6, description="paper: weights up to this are served as zero."
    )
    batch_size: int = Field(default=1, ge=1, le=100_000, description="paper: samples per step, k.")
    tolerance: float = Field(
        default=1e-5, ge=0, le=1e6, description="paper: delta. A batch fit stops at a step this small."
    )
    max_steps: int = Field(default=1000, ge=1, le=10**9, description="paper: the steps of a batch fit, T.")

    def for_task(self, task: Task) -> Self:
        params = super().for_task(task)
        if self.variant == "paper" and "epsilon" not in self.model_fields_set:
            params = params.model_copy(update={"epsilon": 3.0})
        if self.variant == "paper" and self.loss is None and task == "classification":
            params = params.model_copy(update={"loss": "hinge"})
        return params
