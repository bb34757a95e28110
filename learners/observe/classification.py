"""The metrics of classification."""

import math
from typing import Any

import numpy as np

from learners.assessment import Quality
from learners.core.arrays import Counts, Floats, with_room
from learners.core.records import Records, as_table
from learners.core.snapshot import State, StateReader
from learners.features.classes import Classes
from learners.features.labels import read_label
from learners.observe.metrics import RECENT, Figures, Metrics, Span
from learners.observe.ranking import LARGEST_SCORE, WINDOW_RARE, Ranking, Stretch
from learners.observe.scoring import BIN_EDGES, Bin, Scored, Tally, Totals, score_rows, tally_rows
from learners.spec import Spec

RARE_SHARE = 0.2
"""Below this share of one of two classes, accuracy says little."""

_N_BINS = len(BIN_EDGES) - 1
_NO_RANKING: Figures = dict.fromkeys(("auc", "average_precision", "precision", "recall"))


class ClassificationMetrics(Metrics):
    _usual_metric = "accuracy"

    def __init__(self, spec: Spec, classes: Classes) -> None:
        super().__init__(Totals.zeros(), Scored.zeros(RECENT))
        self.classes = classes
        self.probabilistic = spec.params.loss == "logistic"
        self.asked_positive = None if spec.positive is None else read_label(spec.positive)
        self.ranking = Ranking()
        self._tallies = Tally.zeros(0)
        self._bins = Bin.zeros(_N_BINS)
        self._n_classes = 0

    def record(self, scores: Floats, targets: Floats, answers: Counts, n_before: int) -> None:
        """See `score_rows`."""
        n_classes, start = len(self.classes.labels), 0
        if n_classes > self._n_classes:
            self._grow(n_classes)
        while start := score_rows(
            self._totals, self._ring, self._tallies, self._bins,
            scores, targets, answers, start, n_before, n_classes,
        ):  # fmt: skip
            if n_classes <= 2:
                self.ranking.add(Stretch.of(self._ring))

    def absorb(self, other: Metrics) -> None:
        assert isinstance(other, ClassificationMetrics) and other._n_scored % RECENT == 0
        self._grow(len(self.classes))
        for name in ("scored", "losses", "loss_sum"):
            self._totals[name] += other._totals[name]
        as_table(self._tallies)[: other._n_classes] += as_table(other._tallies)[: other._n_classes]
        as_table(self._bins)[:] += as_table(other._bins)
        if other._n_scored and len(self.classes) <= 2:
            self.ranking.add(Stretch().merged(other.cumulative_stretch()))

    def note_unscored(self, targets: Floats) -> None:
        self._grow(len(self.classes))
        self._tallies["unscored"] += np.bincount(targets.astype(np.intp), minlength=len(self._tallies))

    @property
    def seen(self) -> list[float]:
        """How many samples of each class were learned."""
        counts = [actual + unscored for _, _, actual, unscored in self._tallies[: self._n_classes].tolist()]
        return counts + [0.0] * (len(self.classes) - len(counts))

    @property
    def streak(self) -> tuple[int, float]:
        """The class of the latest sample, and how many in a row have had it."""
        return int(self._totals["last_target"][0]), float(self._totals["streak"][0])

    @property
    def positive(self) -> int | None:
        """The number of the class that matters, if there are two and it is one of them."""
        if len(self.classes) != 2:
            return None
        if self.asked_positive is not None:
            return self.classes.number_of(self.asked_positive)
        first, second = self.seen[:2]
        return int(second <= first)

    def cumulative(self) -> Span:
        totals, stretch = self._totals[0], self.cumulative_stretch()
        return self._span(self._tallies[: self._n_classes], totals["losses"], totals["loss_sum"], stretch)

    def recent(self) -> Span:
        tallies = Tally.zeros(self._n_classes)
        return self._span(tallies, *tally_rows(self._latest(), tallies), self._stretch_of(self._latest()))

    def window(self) -> Span:
        if len(self.classes) > 2:
            return self.recent()
        stretch = self.window_stretch()
        counts, tallies = stretch.counts, Tally.zeros(2)
        tallies["hits"], tallies["actual"] = (counts.first_hits, counts.second_hits), counts.by_class
        tallies["predicted"] = tallies["hits"] + (counts.second_misses, counts.first_misses)
        return self._span(tallies, counts.losses, counts.loss_sum, stretch)

    def cumulative_stretch(self) -> Stretch:
        return self.ranking.cumulative(self._unranked())

    def window_stretch(self) -> Stretch:
        latest = self._latest()
        n_second = np.count_nonzero(latest["target"])
        if min(n_second, len(latest) - n_second) >= WINDOW_RARE:
            return self._stretch_of(latest)
        return self.ranking.window(self._unranked())

    def quality(self) -> Quality:
        if len(seen := self.seen) == 1:
            # Its accuracy is perfect, and means nothing.
            return Quality("auc", None, 0.5)
        matters = self.asked_positive is not None or min(seen, default=0) < RARE_SHARE * sum(seen)
        if matters and (positive := self.positive) is not None:
            auc, _ = self.window_stretch().auc_and_average_precision(positive)
            return Quality("auc", auc, 0.5)
        return super().quality()

    def trend(self) -> Figures:
        point: Figures = {"accuracy": None, "mae": None}
        if len(latest := self._latest()):
            tallies = Tally.zeros(self._n_classes)
            tally_rows(latest, tallies)
            point["accuracy"] = sum(tallies["hits"].tolist()) / len(latest)
            point["baseline"] = max(tallies["actual"].tolist()) / len(latest)
        if (positive := self.positive) is None:
            return point
        # Once reviews are a ring apart, the last part of a ring is not worth its sorting.
        stretch = self.window_stretch() if self._n_scored < 32 * RECENT else self.ranking.window(Stretch())
        if stretch.counts.rarer:
            point["auc"], point["average_precision"] = stretch.auc_and_average_precision(positive)
            point["positive_rate"] = stretch.counts.by_class[positive] / sum(stretch.counts.by_class)
        return point

    def full_report(self) -> dict[str, Any]:
        positive, tallies = self.positive, with_room(self._tallies, len(self.classes))
        classes = {
            text: {"count": int(tally["actual"]), **_precision_and_recall(tally)}
            for text, tally in zip(self.classes.texts, tallies, strict=False)
        }
        return super().full_report() | {
            "positive": None if positive is None else self.classes.labels[positive],
            "classes": classes,
            "calibration": self._calibration(positive) if self.probabilistic else [],
        }

    def dump(self) -> State:
        return {
            **super().dump(),
            "tallies": as_table(self._tallies[: self._n_classes]),
            "bins": as_table(self._bins),
            "ranking": self.ranking.dump(),
        }

    def restore(self, state: StateReader, n_classes: int) -> None:
        super().restore(state, n_classes)
        if state.version > 1:
            self._tallies = Tally.of_table(
                state.array("tallies", np.float64, (None, Tally.width()), 0, 2**53)
            )
            self._bins = Bin.of_table(state.array("bins", np.float64, (_N_BINS, Bin.width()), 0, 2**53))
            self.ranking.restore(state.section("ranking"))
        self._n_classes, latest = len(self._tallies), self._latest()
        state.require(self._n_classes <= n_classes, "tallies")
        for numbers in (latest["target"], latest["predicted"]):
            state.require(((numbers >= 0) & (numbers < self._n_classes)).all(), "ring")
        state.require(not (np.abs(latest["score"]) > LARGEST_SCORE).any(), "ring")
        state.require(0 <= self.streak[0] < max(self._n_classes, 1), "totals")

    def _upgrade(self, totals: Floats, window: Floats, state: StateReader) -> None:
        self._totals[0] = (*totals[:3], 0, 0)
        state.require((np.abs(window[:2]) < 2**31).all(), "window")
        self._ring["target"], self._ring["predicted"], self._ring["loss"] = window
        self._ring["score"] = math.nan
        by_class = state.array("by_class", np.float64, (None, 3), 0, 2**53)
        self._tallies = Tally.zeros(len(by_class))
        self._tallies["hits"], self._tallies["predicted"], self._tallies["actual"] = by_class.T

    def _grow(self, n_classes: int) -> None:
        if self._n_classes <= 2 < n_classes:
            self.ranking, self._bins = Ranking(), Bin.zeros(_N_BINS)
        self._tallies, self._n_classes = with_room(self._tallies, n_classes), n_classes

    def _unranked(self) -> Stretch:
        return self._stretch_of(self._ring[: self._n_scored % RECENT])

    def _stretch_of(self, scored: Records) -> Stretch:
        return Stretch.of(scored) if len(scored) and len(self.classes) <= 2 else Stretch()

    def _span(self, tallies: Records, losses: float, loss_sum: float, stretch: Stretch) -> Span:
        actual, positive = tallies["actual"], self.positive
        n = int(actual.sum())
        if not n:
            nothing = {"accuracy": None, "log_loss": None, "macro_f1": None, **_NO_RANKING}
            return Span({"samples": 0, **nothing}, nothing)
        guesses, commonest = Tally.zeros(len(tallies)), actual.argmax()
        guesses["actual"] = actual
        guesses["hits"][commonest], guesses["predicted"][commonest] = actual[commonest], n
        shares = actual[actual > 0] / n
        entropy = abs(float(shares @ np.log(shares))) if self.probabilistic else None
        log_loss = float(loss_sum / losses) if self.probabilistic and losses >= 1 else None
        figures, baseline = _figures(tallies, log_loss), _figures(guesses, entropy)
        if positive is not None and positive < len(tallies):
            figures |= _precision_and_recall(tallies[positive])
            baseline |= _precision_and_recall(guesses[positive])
            if stretch.counts.rarer:
                figures["auc"], figures["average_precision"] = stretch.auc_and_average_precision(positive)
                counts = stretch.counts.by_class
                baseline["auc"], baseline["average_precision"] = 0.5, counts[positive] / sum(counts)
        return Span({"samples": n, **figures}, baseline)

    def _calibration(self, positive: int | None) -> list[dict[str, float]]:
        bins = as_table(self._bins)
        if positive == 0:
            count, chances, outcomes = bins[::-1].T
            bins = np.column_stack([count, count - chances, count - outcomes])
        return [
            {"low": low, "high": high, "count": int(n), "predicted": chances / n, "observed": outcomes / n}
            for low, high, (n, chances, outcomes) in zip(
                BIN_EDGES, BIN_EDGES[1:], bins.tolist(), strict=False
            )
            if n >= 1
        ]


def _figures(tallies: Records, log_loss: float | None) -> Figures:
    hits, involved = tallies["hits"], tallies["predicted"] + tallies["actual"]
    return {
        "accuracy": float(hits.sum() / tallies["actual"].sum()),
        "log_loss": log_loss,
        "macro_f1": float(np.mean(2 * hits[involved > 0] / involved[involved > 0])),
        **_NO_RANKING,
    }


def _precision_and_recall(tally: Any) -> Figures:
    hits, predicted, actual = (float(tally[name]) for name in ("hits", "predicted", "actual"))
    return {"precision": hits / predicted if predicted else None, "recall": hits / actual if actual else None}
