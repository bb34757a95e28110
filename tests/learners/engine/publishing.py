"""Models of every kind of field, and the fixture of what they publish.

    python -m tests.learners.engine.publishing

Every later release must predict from those files as they say, so only missing ones are written.
"""

import random
from datetime import datetime, timedelta
from pathlib import Path

import msgspec

from learners import Model
from learners.engine import publication
from learners.features.encoder import Encoder
from learners.serve.outline import Outline

FOLDER = Path(__file__).with_name(f"publication_{publication.FORMAT}")
FIXTURES = {"auto": "three", "rules": "two", "reweighted-rda": "regression"}


def mixed(n, task="two", seed=0):
    """Rows with numbers, gaps, a category, words and a date, and their targets."""
    chance, rows, targets = random.Random(seed), [], []
    for _ in range(n):
        when = datetime(2025, 1, 1) + timedelta(hours=chance.randrange(5000))
        x = {
            "Amount": chance.gauss(50, 10),
            "age": chance.gauss(0, 1) if chance.random() < 0.9 else None,
            "noise": chance.random(),
            "shop": chance.choice("abcdef"),
            "note": " ".join(chance.sample(["win", "cash", "hello", "lunch", "now", "soon"], 2)),
            "when": when.isoformat(),
        }
        score = (x["Amount"] - 50) / 10 + (x["age"] or 0) + 2 * ("cash" in x["note"]) - 2 * (x["shop"] == "a")
        score += 5 * (when.hour < 6) - 2
        rows.append(x)
        classes = {"two": "fraud" if score > 1 else "fine", "three": int(score > -1) + int(score > 1)}
        targets.append(classes.get(task, 100 + 7 * score))
    return rows, targets


def spec_of(learner, task):
    budget = {"max_features": 5} if learner in ("auto", "sparse-group") else {}
    kind = "regression" if task == "regression" else "classification"
    return {"learner": learner, "task": kind, "text": ["note"], **budget}


PROBES = [
    *mixed(12, seed=1)[0],
    {"amount": 70, "shop": "new"},
    {"Amount": "much", "shop": 3},
    {"stranger": 1},
    {"noise": 0.5},
    {"Amount": None, "age": None},
    {},
]


def trained(learner, task):
    model = Model(spec_of(learner, task))
    model.learn_many(*mixed(600, task))
    return model


def packed(model, outline=None):
    return publication.pack(model._engine, outline or Outline(), model._engine.find_active())


def answers(published, rows=PROBES):
    return published.predictor.predict(Encoder(published.spec, published.limits).rows(rows), explain=True)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for learner, task in FIXTURES.items():
        if not (file := FOLDER / f"{learner}.publication").exists():
            model = trained(learner, task)
            file.write_bytes(packed(model))
            expected = {"rows": PROBES, "predictions": model.predict_many(PROBES, explain=True)}
            file.with_suffix(".json").write_bytes(msgspec.json.encode(expected) + b"\n")
