"""The updates of one entry are learned together where they can be, and nobody can tell."""

import asyncio
import random

import pytest

from app.runtime import mirror as mirror_module
from app.runtime.blame import Blame
from app.runtime.entries import Entry, Update
from app.runtime.mirror import Mirror
from app.runtime.receipts import Receipts
from app.runtime.state import ModelState
from app.store.log import Position
from learners.engine import Engine
from learners.engine.challenger import Challenger, challenger_spec
from learners.features.batch import Batch
from learners.registry import PARAMS
from learners.spec import Limits, Spec
from tests.app.serving import samples


@pytest.fixture(autouse=True)
def unhurried(monkeypatch):
    """What is joined must not depend on how busy the machine is."""
    monkeypatch.setattr(mirror_module, "_QUICK_SECONDS", 1e6)


def new_state(**spec):
    return ModelState(Engine(Spec.parse(spec), Limits.parse({"classes": 3, "features": 12})), Receipts(5))


def update_of(state, rows, key=b""):
    encoder = state.engine.encoder
    batch = encoder.rows([row["x"] for row in rows])
    encoder.labelled(batch, [row["y"] for row in rows], [row.get("weight", 1) for row in rows])
    return Update(batch.to_bytes(), key, b"digest" if key else b"")


def eventful_updates(state, seed):
    """Mostly ordinary, with repeated keys, new and evicted features, warnings and refused classes."""
    chance, rows = random.Random(seed), samples(900, seed)
    for number, row in enumerate(rows):
        row["weight"] = chance.choice([0, 1, 1, 1, 2.5])
        if number < 450:
            del row["x"]["kind"]
        if chance.random() < 0.02:
            row["x"][chance.choice(["a", "new"])] = f"word {number}"
        if state.engine.regression:
            row["y"] = row["x"]["b"] * 3
        elif chance.random() < 0.01:
            row["y"] = chance.choice(["YES", "maybe"])
    while rows:
        n_rows, key = chance.choice([1, 1, 1, 3]), chance.choice([b"", b"%d" % chance.randrange(60)])
        yield update_of(state, rows[:n_rows], key) if chance.random() < 0.99 else Update(None, key)
        del rows[:n_rows]


def comparable(outcomes):
    return [repr(outcome) if isinstance(outcome, Exception) else outcome for outcome in outcomes]


@pytest.mark.parametrize(
    "spec", [*({"learner": learner} for learner in PARAMS), {"task": "regression"}], ids=str
)
def test_updates_learned_together_give_the_state_and_replies_of_one_at_a_time(spec, monkeypatch):
    alone, together = new_state(**spec), new_state(**spec)
    updates = list(eventful_updates(alone, seed=len(str(spec))))
    expected = [
        alone.apply(update, update.batch and Batch.from_bytes(update.batch), 1.0) for update in updates
    ]
    calls, apply = [], Engine.apply
    monkeypatch.setattr(Engine, "apply", lambda *arguments: calls.append(1) or apply(*arguments))

    async def follow():
        mirror, outcomes = Mirror(together, Position(0, ""), Blame()), []
        for start in range(0, len(updates), 7):
            outcomes += await mirror.apply(Position(start, "id"), Entry(1.0, updates[start : start + 7]))
        return outcomes

    assert comparable(asyncio.run(follow())) == comparable(expected)
    assert together.pack() == alone.pack()
    assert len(calls) < together.version


@pytest.mark.parametrize("challengers", [[], ["auto", "rules"]])
def test_only_the_update_that_brings_on_a_review_leaves_its_group(challengers, monkeypatch):
    alone, together, rows = new_state(), new_state(), samples(440)
    encoder = alone.engine.encoder
    batches = [encoder.sample(row["x"], row["y"]) for row in rows]
    for state in (alone, together):
        for name in challengers:
            spec = challenger_spec(state.engine.spec, {"learner": name})
            state.challengers[name] = Challenger.start(spec, state.engine)
        state.apply(Update(b""), Batch.concatenate(batches[:424]), 1.0)
    updates = [Update(batch.to_bytes()) for batch in batches[424:]]
    assert 1 < alone.engine.rows_until_review < len(updates)
    expected = [alone.apply(update, batch, 1.0) for update, batch in zip(updates, batches[424:], strict=True)]
    singles, apply = [], ModelState.apply
    monkeypatch.setattr(ModelState, "apply", lambda *arguments: singles.append(1) or apply(*arguments))
    mirror = Mirror(together, Position(0, ""), Blame())
    assert asyncio.run(mirror.apply(Position(1, "id"), Entry(1.0, updates))) == expected
    assert together.pack() == alone.pack()
    assert 1 <= len(singles) <= 3
