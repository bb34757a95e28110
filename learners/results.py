"""What a model answers with."""

from typing import Literal

import msgspec

Label = str | int | float | bool
DatePart = Literal["hour", "weekday", "month"]
FieldType = Literal["number", "date", "time", "category", "text"]


class Contribution(msgspec.Struct):
    """How much one active feature, or one rule that holds, added to a score."""

    name: str
    field: str
    value: float | None
    contribution: float


class Explanation(msgspec.Struct):
    """`score` is `intercept` plus the contributions.

    With two classes it is the second class's score against the first's (the log-odds, under the logistic
    loss), and with more the predicted class's score; `label` names that class. In regression it is the
    prediction.
    """

    label: Label | None
    score: float
    intercept: float
    contributions: list[Contribution]


class Prediction(msgspec.Struct, omit_defaults=True):
    """`prediction` is None before any learning; `probabilities` also in regression and with hinge loss."""

    prediction: Label | None
    probabilities: dict[str, float] | None
    explanation: Explanation | None = None
    warnings: tuple[str, ...] = ()


class Condition(msgspec.Struct, omit_defaults=True):
    """One test of a rule.

    `<`, `<=`, `>` and `>=` compare the field's number, or that `part` of its date, with `value`; where that
    is unknown they give `or_unknown`. `in` and `not in` ask whether the field has any of the categories in
    `values`, and `has` and `lacks` whether its text has any of those words.
    """

    field: str
    op: Literal["<", "<=", ">", ">=", "in", "not in", "has", "lacks", "is unknown", "is known"]
    value: float | None = None
    values: list[str] | None = None
    part: DatePart | None = None
    or_unknown: bool = False


class ActiveFeature(msgspec.Struct, omit_defaults=True):
    """A term that predictions use: a feature, or a rule, which is 1 where all its `conditions` hold.

    `weights` are per raw unit of the feature, keyed by class ("value" in regression); with two classes only
    the second has one. `importance` is the feature's typical effect on the score. Only a rule has
    `conditions`, `fields` (of which `field` is the first) and `coverage`, the share of rows it holds for.
    """

    name: str
    field: str
    group: str
    importance: float
    weights: dict[str, float]
    active_since: int
    active_share: float
    conditions: list[Condition] | None = None
    fields: list[str] | None = None
    coverage: float | None = None


class EffectPoint(msgspec.Struct):
    """`value` is a number, a category or a word; None stands for all other categories or words."""

    value: float | str | None
    effects: dict[str, float]


class FieldEffect(msgspec.Struct):
    """How the score moves with one field, or one part of a date, through all terms that read it.

    An effect is a mean over recent rows, against their mean score, and is keyed like `weights`. Straight
    lines join a number's points, and a step has two at one value. A part has a point for each of its values.
    """

    name: str
    field: str
    part: DatePart | None
    type: FieldType
    importance: float
    points: list[EffectPoint]


class ActiveGroup(msgspec.Struct):
    name: str
    n_active: int
    importance: float


class Sparsity(msgspec.Struct):
    """A page of the active set, most important first. `unused_fields` is cut to the same page size."""

    samples_seen: int
    n_features: int
    n_active: int
    n_active_groups: int
    stability: float | None
    active: list[ActiveFeature]
    groups: list[ActiveGroup]
    n_unused_fields: int
    unused_fields: list[str]


class SelectionEvent(msgspec.Struct):
    """A change of the active set. The lists are cut short when `n_entered` or `n_left` is very large."""

    samples_seen: int
    time: float | None
    entered: list[str]
    left: list[str]
    n_entered: int
    n_left: int


class SeriesPoint(msgspec.Struct):
    """Recent accuracy (classification) or recent mean absolute error (regression), and the model's size."""

    samples_seen: int
    time: float | None
    n_active: int
    accuracy: float | None
    mae: float | None
    baseline: float | None = None
    """What always predicting the commonest class, or the mean, gives for `accuracy` or `mae`."""
    auc: float | None = None
    average_precision: float | None = None
    positive_rate: float | None = None
    """These three are over the metrics' `window`, with two classes. The rate is the baseline's precision."""
