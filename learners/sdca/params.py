from typing import ClassVar, Literal, Self

from pydantic import Field

from learners.core.params import Loss, Params, Task

_PAPER_STRENGTH = 1e-3


class SdcaParams(Params):
    """Settings of `sdca`."""

    classification_losses: ClassVar[tuple[Loss, ...]] = ("logistic",)

    variant: Literal["variance-reduced", "paper", "full"] = Field(
        default="variance-reduced",
        description="`paper` is the stochastic DCA of Le Thi et al. as printed, and `full` is DCA on all "
        "samples at once. Both need far more passes than the default.",
    )
    penalty: Literal["exponential", "capped-l1", "scad", "mcp", "lp", "group-lasso"] = Field(
        default="exponential", description="The stand-in for counting groups. Only `group-lasso` is convex."
    )
    alpha: float = Field(
        default=2.0, ge=1e-6, le=1e6, description="How soon a concave penalty levels off: near 1 / alpha."
    )
    power: float = Field(default=0.5, ge=-100, lt=1, description="The p of the `lp` penalty.")
    strength: float | None = Field(
        default=None,
        ge=0,
        le=1e6,
        description="The paper's lambda, the same for every group. By default `variance-reduced` follows "
        f"the noise in each gradient instead, and the other variants take {_PAPER_STRENGTH}.",
    )
    threshold: float = Field(
        default=1.0,
        ge=0,
        le=1e3,
        description="Without `strength`: the evidence a group needs, as a multiple of what chance gives the "
        "luckiest useless group. Higher keeps fewer.",
    )
    feature_threshold: float = Field(
        default=1.5,
        ge=0,
        le=1e3,
        description="Without `strength`: the evidence each feature of a group needs, in noise levels. "
        "At 0, groups enter and leave whole.",
    )
    step: float = Field(
        default=1.0, ge=1e-6, le=1e3, description="The step size, as a multiple of the estimated safe one."
    )
    window: int = Field(default=5000, ge=1, le=10**7, description="Streams: the latest samples kept.")
    replay: int = Field(
        default=8,
        ge=1,
        le=1000,
        description="Streams: kept samples replayed for each new one. For `paper` and `full`, passes over "
        "the window at each periodic refit.",
    )
    batch_size: int | None = Field(
        default=None,
        ge=1,
        le=10**9,
        description="Samples refreshed per step. By default 4 on a stream and about 256 in a batch fit. "
        "`paper` takes a tenth of them by default, and always on a stream; `full` takes all.",
    )
    max_epochs: int = Field(default=300, ge=1, le=10**6, description="Batch fits: the most passes.")
    tolerance: float = Field(
        default=1e-4, ge=0, le=1e6, description="Batch fits stop when a pass moves no weight by more."
    )
    validation: float = Field(
        default=0.1,
        ge=0,
        le=0.5,
        description="Batch fits: the share of samples held out for early stopping, if that is at least 500.",
    )
    patience: int = Field(
        default=5, ge=1, le=10**6, description="Batch fits stop after this many passes without a gain."
    )

    def for_task(self, task: Task) -> Self:
        filled = super().for_task(task)
        if self.strength is None and self.variant != "variance-reduced":
            return filled.model_copy(update={"strength": _PAPER_STRENGTH})
        return filled
