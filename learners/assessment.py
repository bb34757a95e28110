"""How well a model does, alone and against its challengers and its past. Clients use this, so it is light."""

from typing import Any, Literal

import msgspec

from learners.results import Label

Over = Literal["window", "cumulative"]
Verdict = Literal["better", "worse", "undecided"]
Loss = Literal["log_loss", "error", "absolute_error"]
PointKind = Literal["manual", "automatic", "undo"]


class Quality(msgspec.Struct):
    """The figure that best tells a good model from a dead one: `auc` if one of two classes is rare, else
    `accuracy`, and `mae` in regression."""

    metric: str
    value: float | None
    baseline: float | None


class Concern(msgspec.Struct):
    """`code` is for programs, and `detail` for people."""

    code: str
    detail: str


class Threshold(msgspec.Struct):
    """What predicting the positive class from a chance of `threshold` would have given."""

    threshold: float
    precision: float
    recall: float
    flagged: float
    """The share of all samples."""


class Thresholds(msgspec.Struct):
    """Ascending, from the predictions served for `samples` samples, of which `positives` were `positive`."""

    positive: Label | None
    samples: int
    positives: int
    thresholds: list[Threshold]


class Evidence(msgspec.Struct):
    """`gain` is the loss that the challenger saved over the latest `samples`, as a share of the larger one.

    `low` and `high` bound it, however often one looks. All three are null until there is a loss to share.
    """

    loss: Loss
    samples: int
    gain: float | None
    low: float | None
    high: float | None


class Sides(msgspec.Struct):
    """The `cumulative`, `recent` and `window` figures of both sides, on the same samples."""

    champion: dict[str, dict[str, float | None]]
    challenger: dict[str, dict[str, float | None]]


class ChallengerInfo(msgspec.Struct):
    """`compared` counts the samples that it and the present champion both predicted."""

    name: str
    spec: dict[str, Any]
    samples_seen: int
    n_active: int
    verdict: Verdict
    compared: int
    evidence: Evidence
    metrics: Sides


class Change(msgspec.Struct):
    """`subject` names the challenger or restore point. `version` and `samples_seen` are those just after.

    A rollback went back `to_version`. A `stop` is of a challenger that could not go on, for a `reason`.
    """

    kind: Literal["promotion", "rollback", "replacement", "stop"]
    time: float
    version: int
    samples_seen: int
    subject: str
    to_version: int | None = None
    reason: str | None = None


class Challengers(msgspec.Struct):
    """`changes` are the model's latest, oldest first."""

    challengers: list[ChallengerInfo]
    changes: list[Change]


class RestorePoint(msgspec.Struct):
    """An `undo` point was made by a rollback or a replacement. `metrics` are the `recent` ones."""

    id: str
    time: float
    version: int
    samples_seen: int
    note: str | None
    kind: PointKind
    learner: str
    n_active: int
    bytes: int
    metrics: dict[str, float | None]


class RestorePoints(msgspec.Struct):
    """Oldest first."""

    restore_points: list[RestorePoint]
