"""The streams, in the one row order that every contender gets."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.datasets import load
from learners import Limits, Spec
from learners.features.encoder import Encoder
from learners.features.names import display_name

NINE = ("spambase", "magic", "adult", "sms_spam", "pendigits", "shuttle", "covertype", "madelon", "elec2")
WIDE = ("rcv1_sample1500", "dexter")
FURTHER = ("optdigits", "semeion", "cnae9", "sensorless_subset2200")

_MOST_ROWS = 30_000
_IN_TIME_ORDER = ("elec2", "bike_hourly")
# These say what the data is, not how to learn it. casual + registered is the target itself.
SPECS: dict[str, dict[str, Any]] = {
    "sms_spam": {"text": ["text"]},
    "bike_hourly": {"task": "regression", "ignore": ["casual", "registered", "instant"]},
}


@dataclass
class Stream:
    spec: dict[str, Any]
    rows: list[dict[str, Any]]
    targets: NDArray[Any]

    @property
    def regression(self) -> bool:
        return self.spec.get("task") == "regression"

    def numeric_rows(self) -> list[dict[str, float]]:
        """For peers: the same words, categories and dates as numbers, and unknown values left out."""
        batch = Encoder(Spec.parse(self.spec), Limits()).rows(self.rows)
        names = [display_name(name) for name in batch.names]
        cells = list(zip(batch.explicit_columns().tolist(), batch.values.tolist(), strict=True))
        return [
            {names[column]: value for column, value in cells[first:last] if not np.isnan(value)}
            for first, last in zip(batch.indptr[:-1], batch.indptr[1:], strict=True)
        ]


def read_stream(folder: Path, name: str, seed: int = 0) -> Stream:
    features, targets = load(folder, name)
    order = np.arange(len(targets))
    if name not in _IN_TIME_ORDER:
        order = np.random.default_rng(seed).permutation(order)[:_MOST_ROWS]
    if hasattr(features, "iloc"):
        rows = features.iloc[order].to_dict("records")
    else:
        rows = [dict(zip(map(str, row.indices), row.data.tolist(), strict=True)) for row in features[order]]
    return Stream(SPECS.get(name, {}), rows, targets[order])
