import json

import numpy as np
import pytest

QUICK = ("--evaluations", "15")


@pytest.fixture
def table(file):
    """`up` and `down` decide the label; the rows are sorted by it."""
    x = np.random.default_rng(0).normal(size=(200, 4))
    rows = sorted((int(row[0] > row[1]), *row.round(3).tolist(), i) for i, row in enumerate(x))
    return file("\n".join(["label,up,down,noise,other,id", *(",".join(map(str, row)) for row in rows)]))


@pytest.mark.parametrize(
    "choice", [(), ("--variant", "paper"), ("--learner", "l1-rda"), ("--learner", "pegasos")], ids=str
)
def test_it_prints_a_spec_that_the_service_takes_and_learns_well_with(
    command, table, file, name, client, choice
):
    output = command("tune", table, "--ignore", "id", *choice, *QUICK)
    assert output.json()["ignore"] == ["id"]
    assert output.err.startswith("Cross-validated on 200 rows")
    assert client.put(f"/v1/models/{name}", json=output.json()).status_code == 201
    command("learn", name, table, "--shuffle", "--spec", file(output.out))
    assert client.get(f"/v1/models/{name}/metrics").json()["cumulative"]["accuracy"] > 0.8


def test_it_needs_no_server_and_repeats_itself(command, table, monkeypatch):
    monkeypatch.setenv("SPARSESTREAM_URL", "not an address")
    first, second = (command("tune", table, "--json", "--rows", "150", *QUICK).json() for _ in range(2))
    assert first == second
    assert first["rows"] == 150
    assert first["tuned"]["criterion"] <= first["untuned"]["criterion"]


def test_frequencies_go_with_the_summary_and_into_json(command, table):
    arguments = ("tune", table, "--ignore", "id", "--frequencies", "5", *QUICK)
    assert command(*arguments, "--json").json()["frequencies"][:2] == [
        {"name": "down", "frequency": 1},
        {"name": "up", "frequency": 1},
    ]
    assert ["100%", "up"] in map(str.split, command(*arguments).err.splitlines())


def test_params_in_a_given_spec_stay_fixed(command, table, file):
    given = {"learner": "l1-rda", "task": "regression", "params": {"step": 0.123, "batch_size": 2}}
    spec = command("tune", table, "--label", "up", "--spec", file(json.dumps(given)), *QUICK).json()
    assert spec["task"] == "regression"
    assert spec["params"].items() > given["params"].items()
    assert set(spec["params"]) == {"step", "batch_size", "l1", "threshold"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--learner", "auto"), "auto cannot be tuned"),
        (("--learner", "pegasos", "--variant", "paper"), "unknown key 'params.variant'"),
        (("--text", "missing"), "not among the file's fields"),
    ],
)
def test_bad_options_are_refused_by_name(command, table, arguments, message):
    assert message in command("tune", table, *arguments, fails=True).err


def test_a_spec_with_nothing_to_tune_and_a_file_too_short_are_refused(command, table, file):
    spec = file('{"learner": "pegasos", "params": {"l2": 1}}')
    assert "nothing is left to tune" in command("tune", table, "--spec", spec, fails=True).err
    assert "at least 10 rows" in command("tune", file("a,label\n1,0\n2,1\n"), fails=True).err
    assert "at least 10 rows" in command("tune", file("a,label\n"), fails=True).err
