"""How a model stands, alone and against its challengers and its past. Clients use this, so it is light."""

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


class Skipped(msgspec.Struct):
    """Samples that were stored but could not be learned. `samples` is null if their entry cannot be read."""

    time: float | None
    samples: int | None
    reason: str


class ModelInfo(msgspec.Struct, kw_only=True):
    """`version` counts the updates and other changes. `report` is the learner's own account of its progress.

    `waiting` counts the predictions that wait for a label, and `skipped` lists the latest of `n_skipped`
    losses. Only a listing or a predict-only replica can have a `lag`: log entries that its figures do not
    reflect. A replica reflects every update that was stored more than `lag_seconds` ago.
    """

    name: str
    spec: dict[str, Any]
    version: int
    samples_seen: int
    classes: list[Label]
    n_features: int
    n_active: int
    quality: Quality | None = None
    health: list[Concern] = []
    waiting: int = 0
    n_skipped: int = 0
    skipped: list[Skipped] = []
    lag: int = 0
    lag_seconds: float | None = None
    limits: dict[str, int]
    report: dict[str, Any]
