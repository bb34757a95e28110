from typing import ClassVar, Self

from pydantic import Field

from learners.core.params import Loss, Params, Task


class BaselineParams(Params):
    batch_size: int = Field(default=1, ge=1, le=100_000, description="Samples per step.")
    max_steps: int | None = Field(
        default=None,
        ge=1,
        le=10**9,
        description="The steps of a batch fit. By default five passes, and at least 10,000 samples.",
    )


class L1RdaParams(BaselineParams):
    """Settings of `l1-rda`. A feature is active while its mean gradient exceeds l1 + threshold / sqrt(t)."""

    l1: float = Field(default=0.001, ge=0, le=1e6, description="Strength of the l1 penalty, lambda.")
    step: float = Field(default=0.5, ge=1e-6, le=1e6, description="The step size, 1 / gamma.")
    threshold: float = Field(
        default=1.5, ge=0, le=1e6, description="The part of the penalty that fades, gamma times rho."
    )


class PegasosParams(BaselineParams):
    """Settings of `pegasos`."""

    classification_losses: ClassVar[tuple[Loss, ...]] = ("hinge", "logistic")

    l2: float = Field(
        default=0.01,
        ge=1e-9,
        le=1e6,
        description="Strength of the l2 penalty, lambda; step t has size 1 / (l2 t). 0.1 in regression.",
    )

    def for_task(self, task: Task) -> Self:
        params = super().for_task(task)
        if task == "regression" and "l2" not in self.model_fields_set:
            return params.model_copy(update={"l2": 0.1})
        return params
