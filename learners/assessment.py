"""What a model says of how well it does. Like the results, these load nothing heavy, as clients use them."""

from typing import Literal

import msgspec

from learners.results import Label

Over = Literal["window", "cumulative"]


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
