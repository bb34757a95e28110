"""What is wrong with a model, in words. Each check waits for evidence, so a young model has no concerns."""

import math
from collections.abc import Iterator

from learners.assessment import Concern
from learners.errors import quoted
from learners.features.doubts import IN_RUNS
from learners.features.labels import class_key, read_label
from learners.observe.classification import ClassificationMetrics
from learners.observe.metrics import RECENT, Metrics, Span
from learners.observe.pace import Pace
from learners.observe.ranking import Counts
from learners.spec import Spec

_YOUNG_SAMPLES = 500
_YOUNG_RARE = 50
_USELESS_AUC = 0.55
_USUAL_NEGATIVES = frozenset({"0", "-1", "false", "no"})
_HOUR = 3600
_SEND_SILENCE = (
    "if the other class is never reported, predict with an `id` and create the model with "
    "`label_wait_seconds` and `default_label`"
)


def concerns(spec: Spec, metrics: Metrics, n_active: int) -> list[Concern]:
    """What the samples alone can show, causes before their effects."""
    if not isinstance(metrics, ClassificationMetrics):
        recent = metrics.recent()
        if (recent.figures["samples"] or 0) < _YOUNG_SAMPLES:
            return []
        return [*_empty(n_active), *_errs_like_the_mean(recent)]
    seen = metrics.seen
    if sum(count > 0 for count in seen) < 2:
        return list(_one_class(spec, metrics))
    found = list(_unusable_positive(metrics))
    if len(seen) == 2:
        window = metrics.window_stretch()
        found += _gone_quiet(spec, metrics, window.counts) or labels_in_runs(spec, window.counts)
    if sum(seen) >= _YOUNG_SAMPLES and sum(seen) - max(seen) >= _YOUNG_RARE:
        found += _empty(n_active)
        if len(seen) == 2:
            found += _ranks_by_chance(window.auc_and_average_precision(1)[0], window.counts)
        else:
            found += _guesses_like_the_shares(metrics)
    return found


def labels_in_runs(spec: Spec, counts: Counts) -> list[Concern]:
    """A runs test. Real events cluster too, so the class must change many times less often than by chance."""
    n = sum(counts.by_class)
    if spec.label_wait_seconds is not None or counts.rarer < 20 or n < _YOUNG_SAMPLES:
        return []
    by_chance = 2 * math.prod(counts.by_class) / n
    if counts.changes * (4 if counts.rarer < n / 10 else 12) > by_chance:
        return []
    return [Concern("labels_in_runs", IN_RUNS)]


def service_concerns(
    pace: Pace, now: float, waiting: int, most_waiting: int, own_wait: float | None, server_wait: float
) -> list[Concern]:
    """What takes a clock and the waiting store to see. `own_wait` is the spec's `label_wait_seconds`."""
    found = []
    if pace.first is not None and pace.latest is not None:
        # A model that was taught once, from a file, and only predicts since, expects no labels.
        patience = math.inf if waiting < 20 else 2 * own_wait if own_wait else server_wait
        if pace.latest - pace.first >= max(_HOUR, 5 * pace.longest_gap):
            patience = min(patience, max(_HOUR / 4, 2 * (own_wait or 0)))
        if (silence := now - pace.latest) > max(patience, 3 * pace.longest_gap):
            held = f", while {waiting:,} predictions wait for a label" if waiting else ""
            found.append(
                Concern("labels_stopped", f"nothing has been learned for {_duration(silence)}{held}")
            )
    if waiting >= 0.9 * most_waiting:
        detail = (
            f"{waiting:,} predictions wait for a label, and max_waiting_labels is {most_waiting:,}; "
            "raise it, or shorten `label_wait_seconds`"
        )
        found.append(Concern("waiting_nearly_full", detail))
    return found


def _one_class(spec: Spec, metrics: ClassificationMetrics) -> Iterator[Concern]:
    if not (n := sum(metrics.seen)):
        return
    label = metrics.classes.labels[metrics.seen.index(n)]
    key = class_key(label)
    is_default = spec.default_label is not None and key == class_key(read_label(spec.default_label))
    # It is normal for a rare class to take a while to come: at 0.1 %, once in 150 times over 5,000 samples.
    if metrics.asked_positive is not None:
        patience = 20 if key == class_key(metrics.asked_positive) else 5000
    else:
        patience = 5000 if is_default else 2000 if key.lower() in _USUAL_NEGATIVES else 50
    if n >= patience:
        advice = "no label but the `default_label` has come" if is_default else _SEND_SILENCE
        yield Concern(
            "one_class",
            f"all {n:,.0f} samples are {quoted(label)}, so the model predicts nothing else; {advice}",
        )


def _unusable_positive(metrics: ClassificationMetrics) -> Iterator[Concern]:
    if metrics.asked_positive is not None and metrics.positive is None:
        yield Concern(
            "positive_not_one_of_two",
            f"the spec's positive is {quoted(metrics.asked_positive)}, but the classes are "
            f"{quoted(metrics.classes.labels, 200)}, so there is no AUC; `classes` in a spec refuses "
            "stray labels",
        )


def _gone_quiet(spec: Spec, metrics: ClassificationMetrics, counts: Counts) -> list[Concern]:
    """The latest run of one class is far longer than its earlier runs were."""
    number, streak = metrics.streak
    earlier = counts.by_class[number] - streak
    if counts.changes < 20 or streak < max(100, 25 * earlier / (counts.changes / 2)):
        return []
    label, other = quoted(metrics.classes.labels[number]), quoted(metrics.classes.labels[1 - number])
    if earlier < counts.by_class[1 - number] and spec.default_label is None:
        return [Concern("one_class", f"the last {streak:,.0f} samples are all {label}; {_SEND_SILENCE}")]
    usual = max(earlier / (counts.changes / 2), 1)
    detail = (
        f"the last {streak:,.0f} samples are all {label}, where {other} used to come after about {usual:,.0f}"
    )
    return [Concern("labels_stopped", detail)]


def _empty(n_active: int) -> Iterator[Concern]:
    if not n_active:
        yield Concern("no_active_features", "no feature is active, so every sample gets the same prediction")


def _ranks_by_chance(auc: float | None, counts: Counts) -> Iterator[Concern]:
    if auc is None or counts.rarer < _YOUNG_RARE:
        return
    # The standard error of a useless model's AUC. With few positives, only a clear case counts.
    error = math.sqrt(sum(1 / count for count in counts.by_class) / 12)
    if auc < min(_USELESS_AUC, 0.62 - 2.5 * error):
        n = sum(counts.by_class)
        yield _no_better(f"its AUC over the last {n:,.0f} samples is {auc:.2f}, and guessing has 0.50")


def _guesses_like_the_shares(metrics: ClassificationMetrics) -> Iterator[Concern]:
    for span in (metrics.recent(), metrics.cumulative()):
        own, base = (
            {name: value or 0.0 for name, value in part.items()} for part in (span.figures, span.baseline)
        )
        if own["samples"] < RECENT or own["samples"] * (1 - base["accuracy"]) < 2 * _YOUNG_RARE:
            continue
        error = math.sqrt(base["accuracy"] * (1 - base["accuracy"]) / own["samples"])
        # With rare classes, a useful model may always name the commonest: its chances tell.
        if own["accuracy"] <= base["accuracy"] + 2 * error and own["log_loss"] >= 0.98 * base["log_loss"]:
            yield _no_better(
                f"its accuracy over the last {own['samples']:,.0f} samples is {own['accuracy']:.1%}, and "
                f"always naming the commonest class has {base['accuracy']:.1%}"
            )
        return


def _errs_like_the_mean(recent: Span) -> Iterator[Concern]:
    mae, r2, guessed = recent.figures["mae"] or 0, recent.figures["r2"], recent.baseline["mae"] or 0
    # One wild target can ruin R squared, so the absolute error must agree.
    if recent.figures["samples"] == RECENT and r2 is not None and r2 < 0.01 and mae > 0.98 * guessed > 0:
        yield _no_better(
            f"its recent mean absolute error is {mae:.4g}, and predicting the mean has {guessed:.4g}"
        )


def _no_better(evidence: str) -> Concern:
    return Concern("no_better_than_baseline", f"the model is no better than the baseline: {evidence}")


def _duration(seconds: float) -> str:
    for unit, length in (("days", 24 * _HOUR), ("hours", _HOUR), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.3g} seconds"
