"""What a model is asked to be (`Spec`), and how large it may grow (`Limits`)."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, StrictFloat, StrictInt, StrictStr, ValidationError, model_validator

from learners.auto.params import AutoParams
from learners.errors import quoted
from learners.features.labels import class_key, read_label
from learners.params import Params, Settings, Task, describe
from learners.rda.baseline_params import L1RdaParams, PegasosParams
from learners.rda.params import ReweightedRdaParams
from learners.sdca.params import SdcaParams
from learners.sparse_group.params import SparseGroupParams

LearnerName = Literal["auto", "reweighted-rda", "l1-rda", "pegasos", "sdca", "sparse-group"]

PARAMS: dict[str, type[Params]] = {
    "auto": AutoParams,
    "reweighted-rda": ReweightedRdaParams,
    "l1-rda": L1RdaParams,
    "pegasos": PegasosParams,
    "sdca": SdcaParams,
    "sparse-group": SparseGroupParams,
}

_Name = Annotated[str, Field(max_length=1024)]
_Budget = Annotated[StrictInt, Field(ge=1, lt=2**31)]


class Limits(Settings):
    """Bounds on one model's memory. They are part of its state, so every replica decides alike."""

    features: int = Field(default=2**20, ge=8, lt=2**31, description="Past it, unused features make room.")
    classes: int = Field(default=2000, ge=2, le=100_000)
    weights: int = Field(default=2**22, ge=8, le=2**40, description="Features times classes.")
    name_length: int = Field(default=1024, ge=16, description="Characters in a field, category or label.")
    buffer_bytes: int = Field(default=256 * 2**20, ge=1024, le=2**40, description="Size of a replay buffer.")


class Spec(Settings):
    """A model's definition. `{}` is complete; every default is filled in when it is read."""

    learner: LearnerName = "auto"
    task: Task = "classification"
    params: (
        AutoParams | ReweightedRdaParams | L1RdaParams | PegasosParams | SdcaParams | SparseGroupParams
    ) = Field(default_factory=AutoParams, description="The learner's own settings.")
    classes: list[StrictBool | StrictInt | StrictFloat | StrictStr] | None = Field(
        default=None, min_length=2, description="A closed list of labels. By default classes grow."
    )
    max_features: _Budget | None = Field(default=None, description="Hard budget of active features.")
    max_groups: _Budget | None = Field(default=None, description="Hard budget of active groups.")
    groups: dict[_Name, list[_Name]] = Field(
        default={}, description="Group name to fields, without overlap. Any other field is its own group."
    )
    text: list[_Name] = Field(default=[], description="Fields to split into words.")
    categorical: list[_Name] = Field(default=[], description="Fields whose every value is a category.")
    ignore: list[_Name] = Field(default=[], description="Fields to drop.")
    scale: StrictBool = Field(default=True, description="Standardise features and targets online.")
    seed: StrictInt = Field(default=0, ge=0, lt=2**63)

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
    def _check_consistency(self) -> Self:
        if (self.max_features or self.max_groups) and not self.params.honours_budget:
            able = " or ".join(name for name, params in PARAMS.items() if params.honours_budget)
            raise ValueError(f"{self.learner} cannot honour max_features or max_groups; use {able}")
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
