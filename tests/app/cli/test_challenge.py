"""`challenge`, `promote` and `rollback`."""

import shlex

import pytest

from tests.app.serving import Remote, samples


@pytest.fixture
def model(client, name):
    model = Remote(client, name).create()
    model.learn(samples(200))
    return model


def advice(text):
    """The arguments of the command that a message suggests."""
    return shlex.split(text.split("`")[1])[1:]


def test_a_challenger_is_started_compared_promoted_and_stopped(command, model, name, file):
    assert "has no challengers" in command("challenge", name).out
    started = command("challenge", name, "small", "--spec", file('{"seed": 4}'), "--max-features", "1")
    assert command(*advice(started.out)).out.split()[-2:] == ["-", "undecided"]
    model.learn(samples(1500, seed=1))
    row = command("challenge", name).out.splitlines()[1]
    assert (row.split()[0], row.split()[-1]) == ("small", "worse")
    assert "% of log loss (" in row
    assert (
        command("challenge", name, "--json").json()["challengers"] == model.get("challengers")["challengers"]
    )

    promoted = command("promote", name, "small")
    assert "the verdict on small was worse" in promoted.err
    assert (model.get()["spec"]["max_features"], model.get()["spec"]["seed"]) == (1, 4)
    assert command(*advice(promoted.out), "--json").json()["spec"]["max_features"] is None
    command("challenge", name, "previous", "--stop")
    assert model.get("challengers")["challengers"] == []


def test_a_rollback_says_how_to_undo_it(command, model, name):
    marked = command("rollback", name, "--mark", "before\x1b[2J")
    model.learn(samples(50))
    assert "before\\x1b[2J" in command("rollback", name).out
    assert command("rollback", name, "--json").json() == model.get("restore-points")
    back = command(*advice(marked.out))
    assert "is back at 200 samples" in back.out
    command(*advice(back.out))
    assert model.get()["samples_seen"] == 250


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("promote", "absent"), "absent"),
        (("rollback", "absent"), "absent"),
        (("rollback", "1", "--mark", "x"), "either"),
        (("challenge", "--learner", "rules"), "name"),
        (("challenge", "c", "--stop", "--learner", "rules"), "no spec"),
        (("challenge", "c", "--learner", "forest"), "unknown learner"),
    ],
)
def test_a_mistake_changes_nothing(command, model, name, arguments, words):
    assert words in command(arguments[0], name, *arguments[1:], fails=True).err
    assert model.get()["version"] == 1
