"""Predict-then-learn metrics: every sample is scored by the prediction served before it was learned."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import msgspec
import numpy as np

from learners.assessment import Quality
from learners.core.arrays import Floats
from learners.core.records import Records
from learners.core.snapshot import State, StateReader
from learners.observe.pace import Pace

RECENT = 1000
"""How many samples the `recent` metrics cover."""

Figures = dict[str, float | None]


class Span(msgspec.Struct):
    """A model's figures over some samples, and those of always predicting the class shares, or the mean."""

    figures: Figures
    baseline: Figures

    def nested(self) -> dict[str, Any]:
        return {**self.figures, "baseline": self.baseline}


class Metrics(ABC):
    """A row whose score is NaN had no prediction, and is not scored."""

    _usual_metric: ClassVar[str]

    def __init__(self, totals: Records, ring: Records) -> None:
        self.pace = Pace()
        self._totals = totals
        self._ring = ring
        """The latest `RECENT` samples. The next goes to `scored % RECENT`."""

    @abstractmethod
    def cumulative(self) -> Span: ...

    @abstractmethod
    def recent(self) -> Span: ...

    def window(self) -> Span:
        return self.recent()

    @abstractmethod
    def trend(self) -> Figures:
        """The figures of a `SeriesPoint`. Every review asks for them, so this is quick."""

    @abstractmethod
    def absorb(self, other: "Metrics") -> None:
        """Add what another scored, a multiple of `RECENT` rows. They do not become the recent ones."""

    def note_unscored(self, targets: Floats) -> None:  # noqa: B027
        """Take note of rows that a batch method learned, and nothing predicted."""

    def quality(self) -> Quality:
        recent, metric = self.recent(), self._usual_metric
        return Quality(metric, recent.figures[metric], recent.baseline[metric])

    def report(self) -> dict[str, Figures]:
        """The model's own figures, as numbers only."""
        spans = {"cumulative": self.cumulative(), "recent": self.recent(), "window": self.window()}
        return {name: span.figures for name, span in spans.items()}

    def gauges(self) -> dict[str, Figures]:
        """What is kept of a model that is not loaded."""
        recent, window = self.recent(), self.window()
        return {
            "recent": recent.figures,
            "recent_baseline": recent.baseline,
            "window": window.figures,
            "window_baseline": window.baseline,
        }

    def full_report(self) -> dict[str, Any]:
        return {
            "quality": msgspec.structs.asdict(self.quality()),
            "cumulative": self.cumulative().nested(),
            "recent": self.recent().nested(),
            "window": self.window().nested(),
            "positive": None,
            "classes": {},
            "calibration": [],
        }

    def dump(self) -> State:
        totals = {f"totals.{name}": self._totals[name] for name in self._totals.dtype.names or ()}
        ring = {f"ring.{name}": self._latest()[name] for name in self._ring.dtype.names or ()}
        return {**totals, **ring, "pace": self.pace}

    def restore(self, state: StateReader, n_classes: int) -> None:
        if state.version == 1:
            totals = state.array("totals", np.float64, (5,))
            state.require(0 <= totals[0] <= 2**53, "totals")
            self._upgrade(totals, state.array("window", np.float64, (3, RECENT), -1e110, 1e110), state)
            return
        _fill(self._totals, state.section("totals"), 1e250)
        state.require(0 <= self._n_scored <= 2**53, "totals")
        _fill(self._latest(), state.section("ring"), 1e110)
        self.pace = state.value("pace", Pace)

    @abstractmethod
    def _upgrade(self, totals: Floats, window: Floats, state: StateReader) -> None:
        """Take up format 1: five totals, and a row each of the latest targets, predictions and losses."""

    @property
    def _n_scored(self) -> int:
        return int(self._totals["scored"][0])

    def _latest(self) -> Records:
        return self._ring[: min(self._n_scored, RECENT)]


def _fill(records: Records, state: StateReader, largest: float) -> None:
    for name in records.dtype.names or ():
        kind, unknown = records.dtype[name].type, name == "score"
        records[name] = state.array(name, kind, records.shape, -largest, largest, allow_nan=unknown)
