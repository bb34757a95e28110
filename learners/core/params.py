"""What the settings of all learners have in common, and how a learner makes itself known."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from learners.errors import SpecError, quoted

Task = Literal["classification", "regression"]
Loss = Literal["logistic", "hinge", "squared"]


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def parse(cls, document: object) -> Self:
        """Validate a decoded JSON document, or raise a `SpecError` that names what is wrong."""
        try:
            return cls.model_validate(document)
        except ValidationError as error:
            raise SpecError(describe(error, cls)) from None


class Params(Settings):
    """A learner's own settings. Every number has bounds inside which the state stays finite."""

    classification_losses: ClassVar[tuple[Loss, ...]] = ("logistic", "hinge")
    """The losses it can classify with, the default first."""
    honours_budget: ClassVar[bool] = False

    loss: Loss | None = Field(
        default=None,
        description="`logistic` (softmax with more than two classes) or `hinge` to classify, `squared` for "
        "regression. By default the learner's usual loss for the task.",
    )

    def for_task(self, task: Task) -> Self:
        """These settings with the defaults that depend on the task filled in."""
        allowed = self.classification_losses if task == "classification" else ("squared",)
        if self.loss is None:
            return self.model_copy(update={"loss": allowed[0]})
        if self.loss not in allowed:
            raise ValueError(
                f"params.loss {self.loss!r} does not fit {task} here; use {' or '.join(allowed)}"
            )
        return self


class Setup(NamedTuple):
    """All that a learner is told of its model."""

    params: Params
    task: Task
    max_features: int | None
    max_groups: int | None
    seed: int
    buffer_bytes: int


class Registration(NamedTuple):
    """A learner as a spec names it. Reading a spec loads no kernel, so `factory` is an import path."""

    name: str
    params: type[Params]
    factory: str
    """`module:name` of what makes the learner from a `Setup`."""
    variants: tuple[Mapping[str, Any], ...] = ()
    """Keys of a spec that lead to further kernels, so that those are compiled ahead too."""


def describe(error: ValidationError, settings: type[Settings], *prefix: str) -> str:
    problems = []
    for problem in error.errors()[:5]:
        place = ".".join(map(str, (*prefix, *problem["loc"])))
        if problem["type"] == "extra_forbidden":
            problems.append(f"unknown key {quoted(place)}; the keys are {', '.join(settings.model_fields)}")
        else:
            message = problem["msg"].removeprefix("Value error, ")
            problems.append(f"{quoted(place)}: {message}" if place else message)
    return "; ".join(problems)
