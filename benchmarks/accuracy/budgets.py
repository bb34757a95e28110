"""One pass under a budget against a batch lasso with as many features, on held-out rows."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_extraction import DictVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler

from benchmarks.accuracy.streams import read_stream
from benchmarks.report import print_table
from learners import Model

_BUDGETS = {"spambase": (5, 15), "adult": (5, 15), "sms_spam": (20, 100)}


def run(folder: Path, seed: int) -> None:
    header = ["stream", "budget", "`auto`", "kept", "batch lasso", "kept"]
    print_table("Budgets: accuracy on the last fifth, held out", header, _rows(folder, seed))


def _rows(folder: Path, seed: int) -> Iterator[list[object]]:
    for name, budgets in _BUDGETS.items():
        stream = read_stream(folder, name, seed)
        cut, targets = len(stream.rows) * 4 // 5, stream.targets
        matrix = DictVectorizer().fit_transform(stream.numeric_rows())
        matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
        matrix = StandardScaler(with_mean=False).fit(matrix[:cut]).transform(matrix)
        for budget in budgets:
            model = Model({**stream.spec, "max_features": budget})
            model.learn_many(stream.rows[:cut], targets[:cut])
            answers = [answer.prediction for answer in model.predict_many(stream.rows[cut:])]
            lasso = _lasso_with(budget, matrix[:cut], targets[:cut])
            yield [
                name,
                budget,
                f"{100 * np.mean(np.array(answers) == targets[cut:]):.1f}",
                model.n_active,
                f"{100 * lasso.score(matrix[cut:], targets[cut:]):.1f}",
                np.count_nonzero(lasso.coef_),
            ]


def _lasso_with(budget: int, matrix: Any, targets: Any) -> Any:
    """The least regularised l1 logistic regression within the budget, by bisection on log C."""
    low, high, best = -12.0, 2.0, None
    for _ in range(14):
        middle = (low + high) / 2
        # liblinear penalises the intercept, which a large scaling makes harmless.
        lasso = LogisticRegression(
            l1_ratio=1, C=np.exp(middle), solver="liblinear", intercept_scaling=100, random_state=0
        )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            lasso.fit(matrix, targets)
        if np.count_nonzero(lasso.coef_) <= budget:
            low, best = middle, lasso
        else:
            high = middle
    return best
