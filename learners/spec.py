"""What a model is asked to be (`Spec`), and how large it may grow (`Limits`)."""

from collections.abc import Mapping
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, StrictFloat, StrictInt, ValidationError, model_validator

from learners.core.limits import Limits
from learners.core.params import Params, Settings, Setup, Task, describe
from learners.errors import InputError, quoted
from learners.features.labels import class_key, read_label, read_target
from learners.features.schema import Schema, StrictLabel
from learners.registry import PARAMS

__all__ = ["LearnerName", "Limits", "Spec"]

if TYPE_CHECKING:
    LearnerName = str
    _AnyParams = Params
else:
    LearnerName = Literal[tuple(PARAMS)]
    _AnyParams = reduce(or_, PARAMS.values())

_Budget = Annotated[StrictInt, Field(ge=1, lt=2**31)]
_LONGEST_WAIT_SECONDS = 366 * 86_400


class _Choice(Settings):
    """A base of its own, so that these keys are listed first."""

    learner: LearnerName = "auto"
    params: _AnyParams = Field(default_factory=PARAMS["auto"], description="The learner's own settings.")


class Spec(Schema, _Choice):
    """A model's definition. `{}` is complete; every default is filled in when it is read."""

    max_features: _Budget | None = Field(default=None, description="Hard budget of active features.")
    max_groups: _Budget | None = Field(default=None, description="Hard budget of active groups.")
    scale: StrictBool = Field(default=True, description="Standardise features and targets online.")
    seed: StrictInt = Field(default=0, ge=0, lt=2**63)
    positive: StrictLabel | None = Field(
        default=None, description="The class that matters, of two. By default the rarer so far."
    )
    label_wait_seconds: StrictFloat | None = Field(
        default=None,
        gt=0,
        le=_LONGEST_WAIT_SECONDS,
        description="Each prediction with an `id` is learned this long after it was served, in the order "
        "served. Until then its label can be sent, and sent again to correct it.",
    )
    default_label: StrictLabel | None = Field(
        default=None,
        description="What is learned if no label came within `label_wait_seconds`. Without it, such a "
        "prediction is dropped.",
    )

    @classmethod
    def stored(cls, document: Mapping[str, Any]) -> Self:
        """The spec of a model that any release made. One from before `reading` existed has the first."""
        return cls.parse({"reading": 1, **document})

    def differences(self, asked: "Spec") -> list[str]:
        """The keys in which `asked` is not this model's spec. Without a `reading`, it means any."""
        own, other = self.model_dump(), asked.model_dump()
        if "reading" not in asked.model_fields_set:
            del other["reading"]
        return [key for key in other if other[key] != own[key]]

    def setup(self, limits: Limits) -> Setup:
        return Setup(
            self.params, self.task, self.max_features, self.max_groups, self.seed, limits.buffer_bytes
        )

    @model_validator(mode="before")
    @classmethod
    def _read_params_of_learner(cls, document: Any) -> Any:
        if not isinstance(document, Mapping):
            return document
        learner = document.get("learner", "auto")
        if not isinstance(learner, str) or learner not in PARAMS:
            raise ValueError(f"unknown learner {quoted(learner)}; choose from {', '.join(PARAMS)}")
        try:
            params = PARAMS[learner].model_validate(document.get("params", {}))
        except ValidationError as error:
            raise ValueError(describe(error, PARAMS[learner], "params")) from None
        task: Task = "regression" if document.get("task") == "regression" else "classification"
        return {**document, "params": params.for_task(task)}

    @model_validator(mode="after")
    def _check_budget(self) -> Self:
        if (self.max_features or self.max_groups) and not self.params.honours_budget:
            able = " or ".join(name for name, params in PARAMS.items() if params.honours_budget)
            raise ValueError(f"{self.learner} cannot honour max_features or max_groups; use {able}")
        return self

    @model_validator(mode="after")
    def _check_labels(self) -> Self:
        if self.positive is not None:
            if self.task == "regression":
                raise ValueError("positive has no meaning in regression; remove it or change task")
            if len(self.classes or ()) > 2:
                raise ValueError("positive names one of two classes, but classes lists more; remove it")
            self._check_label("positive", self.positive)
        if self.default_label is not None:
            if self.label_wait_seconds is None:
                raise ValueError(
                    "default_label needs label_wait_seconds, which says how long to wait for another label"
                )
            self._check_label("default_label", self.default_label)
        return self

    def _check_label(self, key: str, label: object) -> None:
        try:
            if self.task == "regression":
                read_target(label)
                return
            known = class_key(read_label(label))
        except InputError as error:
            raise ValueError(f"{key}: {error.reason}") from None
        if self.classes is not None and known not in {class_key(read_label(own)) for own in self.classes}:
            raise ValueError(f"{key} {quoted(label)} is not among classes, {quoted(self.classes, 200)}")
