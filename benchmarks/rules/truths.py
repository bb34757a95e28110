"""Generated streams, whose truth is known."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import roc_auc_score

from benchmarks.report import print_table
from learners import Model

_FIELDS, _PLANTED, _ROWS, _RUNS, _STEP = 50, 5, 20_000, 5, 1000
_EVENTS, _UNSCORED, _MERCHANTS = 150_000, 50_000, 5000

Planted = dict[tuple[str, str], float]
"""A rule: the threshold for each field and comparison."""


def planted(seed: int) -> None:
    header = ["task", "run", "found, terms", "from row", "after the change", "from row"]
    rows = (
        [task, run, *_recovery(task, np.random.default_rng([seed, run]))]
        for task in ("classification", "regression")
        for run in range(_RUNS)
    )
    print_table(f"{_PLANTED} rules among {_FIELDS} fields, all replaced after {_ROWS:,} rows", header, rows)
    header = ["task", "fields", "terms at the end of each run", "share of checks with a term"]
    rows = (_noise(task, width, seed) for task in ("classification", "regression") for width in (5, 50, 300))
    print_table(f"{_ROWS // 2:,} rows of noise", header, rows)


def plant(generator: np.random.Generator) -> list[Planted]:
    """Rules of two or three conditions, on fields that are uniform from 0 to 100."""
    fields = iter(generator.permutation(_FIELDS).tolist())
    return [
        {
            (str(next(fields)), generator.choice(["<=", ">"]).item()): generator.uniform(30, 70)
            for _ in range(size)
        }
        for size in (2, 2, 2, 3, 3)
    ]


def draw(rules: list[Planted], task: str, n_rows: int, generator: np.random.Generator) -> tuple[Any, Any]:
    rows, scores = generator.uniform(0, 100, (n_rows, _FIELDS)), np.zeros(n_rows)
    for rule, weight in zip(rules, (3, -3, 2, -2.5, 3), strict=True):
        tests = [(rows[:, int(field)] > threshold) == (op == ">") for (field, op), threshold in rule.items()]
        scores += weight * np.all(tests, axis=0)
    if task == "regression":
        return rows, scores + generator.normal(size=n_rows)
    return rows, scores + generator.logistic(size=n_rows) > 0.5


def n_found(model: Model, rules: list[Planted]) -> int:
    """With exactly their conditions, and each threshold within 5 % of the true one."""
    learned = [
        {(test.field, test.op): test.value or 0.0 for test in term.conditions or ()}
        for term in model.active_features()
    ]
    return sum(
        any(
            own.keys() == rule.keys()
            and all(abs(value / rule[key] - 1) <= 0.05 for key, value in own.items())
            for own in learned
        )
        for rule in rules
    )


def _recovery(task: str, generator: np.random.Generator) -> Iterator[object]:
    model = Model({"learner": "rules", "task": task})
    for _ in range(2):
        rules, last_wrong = plant(generator), 0
        for seen in range(_STEP, _ROWS + 1, _STEP):
            model.learn_many(*draw(rules, task, _STEP, generator))
            if n_found(model, rules) < _PLANTED or model.n_active > 2 * _PLANTED:
                last_wrong = seen
        yield f"{n_found(model, rules)}, {model.n_active}"
        yield f"{last_wrong + _STEP:,}" if last_wrong < _ROWS else "never"


def _noise(task: str, width: int, seed: int) -> list[object]:
    sizes = np.zeros((_RUNS, _ROWS // 2 // _STEP), int)
    for run, checks in enumerate(sizes):
        generator, model = (
            np.random.default_rng([seed, run, width]),
            Model({"learner": "rules", "task": task}),
        )
        for check in range(len(checks)):
            targets = generator.normal(size=_STEP)
            model.learn_many(
                generator.normal(size=(_STEP, width)), targets if task == "regression" else targets > 0
            )
            checks[check] = model.n_active
    return [task, width, ", ".join(map(str, sizes[:, -1])), f"{(sizes > 0).mean():.0%}"]


def payments(seed: int) -> None:
    def row(run: int) -> list[object]:
        events, frauds, chances = _card_payments(np.random.default_rng([seed, run]))
        cells: list[object] = [run, f"{roc_auc_score(frauds[_UNSCORED:], chances[_UNSCORED:]):.3f}"]
        for learner in ("auto", "rules"):
            auc, model = served_auc({"learner": learner, "categorical": ["merchant"]}, events, frauds)
            cells.append(f"{auc:.3f} ({model.n_active})")
        return cells

    title = f"Card payments, 0.7 % fraud: AUC over the last {_EVENTS - _UNSCORED:,} (terms)"
    print_table(title, ["run", "true chances", "`{}`", "`rules`"], map(row, range(3)))


def served_auc(
    spec: dict[str, Any], events: list[dict[str, Any]], frauds: NDArray[np.bool_]
) -> tuple[float, Model]:
    """Each hundred events are predicted, and then learned."""
    model, served = Model(spec), []
    model.learn_many(events[:_UNSCORED], frauds[:_UNSCORED])
    for first in range(_UNSCORED, len(events), 100):
        block = slice(first, first + 100)
        served += [(answer.probabilities or {})["true"] for answer in model.predict_many(events[block])]
        model.learn_many(events[block], frauds[block])
    return roc_auc_score(frauds[_UNSCORED:], served), model


def _card_payments(generator: np.random.Generator) -> tuple[list[dict[str, Any]], NDArray[np.bool_], Any]:
    """Risk rises with the log amount, at night, at 3 % of merchants, on a new device, in two countries."""
    shares = np.arange(1.0, _MERCHANTS + 1) ** -0.9
    seconds = np.sort(generator.integers(30 * 86_400, size=_EVENTS))
    columns = {
        "amount": generator.lognormal(3.3, 1.7, _EVENTS).round(2) + 0.01,
        "merchant": generator.choice(_MERCHANTS, _EVENTS, p=shares / shares.sum()),
        "country": generator.choice(
            ["US", "GB", "DE", "BR", "ID", "FR"], _EVENTS, p=[0.6, 0.15, 0.15, 0.03, 0.06, 0.01]
        ),
        "card_age": generator.integers(1, 3000, _EVENTS),
        "new_device": generator.random(_EVENTS) < 0.1,
        "time": np.datetime64("2026-09-01T00:00:00") + seconds,
    }
    risks = [
        0.7 * (np.log(columns["amount"]) - 3.3),
        1.6 * (seconds % 86_400 < 5 * 3600),
        2.5 * (generator.random(_MERCHANTS) < 0.03)[columns["merchant"]],
        1.5 * columns["new_device"],
        1.3 * np.isin(columns["country"], ["BR", "ID"]),
    ]
    chances = 1 / (1 + np.exp(6.9 - sum(risks)))
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return (
        [dict(zip(columns, row, strict=True)) for row in rows],
        generator.random(_EVENTS) < chances,
        chances,
    )
