"""The part of a spec that says what fields and labels mean."""

from collections.abc import Callable, Mapping
from typing import Annotated, Self

from pydantic import (
    Field,
    StrictBool,
    StrictFloat,
    StrictInt,
    StrictStr,
    ValidationError,
    WrapValidator,
    model_validator,
)

from learners.core.params import Settings, Task
from learners.errors import quoted
from learners.features.labels import class_key, read_label

READING = 2
"""The latest rules for reading values."""


def _one_complaint(value: object, validate: Callable[[object], object]) -> object:
    """A union would complain once for each of its types."""
    try:
        return validate(value)
    except ValidationError:
        raise ValueError(f"a label is a string, a number or a boolean, not {quoted(value)}") from None


StrictLabel = Annotated[StrictBool | StrictInt | StrictFloat | StrictStr, WrapValidator(_one_complaint)]
_Name = Annotated[str, Field(max_length=1024)]


class Schema(Settings):
    task: Task = "classification"
    classes: list[StrictLabel] | None = Field(
        default=None, min_length=2, description="A closed list of labels. By default classes grow."
    )
    groups: dict[_Name, list[_Name]] = Field(
        default={}, description="Group name to fields, without overlap. Any other field is its own group."
    )
    text: list[_Name] = Field(default=[], description="Fields to split into words.")
    categorical: list[_Name] = Field(default=[], description="Fields whose every value is a category.")
    ignore: list[_Name] = Field(default=[], description="Fields to drop.")
    reading: StrictInt = Field(
        default=READING,
        ge=1,
        le=READING,
        description="The version of the rules for reading values. A model keeps the one it was made with.",
    )

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        if self.classes is not None:
            if self.task == "regression":
                raise ValueError("classes has no meaning in regression; remove it or change task")
            if len({class_key(read_label(label)) for label in self.classes}) < len(self.classes):
                raise ValueError("classes lists the same class twice")
        _refuse_overlap({f"group {quoted(name)}": fields for name, fields in self.groups.items()})
        _refuse_overlap({"text": self.text, "categorical": self.categorical, "ignore": self.ignore})
        return self


def _refuse_overlap(lists: Mapping[str, list[str]]) -> None:
    owners: dict[str, str] = {}
    for owner, fields in lists.items():
        for field in fields:
            if owners.setdefault(field, owner) != owner:
                raise ValueError(f"field {quoted(field)} is in both {owners[field]} and {owner}")
