import csv
import io
import json

import pytest

from benchmarks.servers import free_port
from tests.app.formats.bodies import CUSTOMER_SPEC, WRITERS, as_samples, customers
from tests.app.serving import Remote, ok

RECORDS = customers(120)


def table(done):
    return list(csv.reader(io.StringIO(done.out)))


@pytest.fixture
def model(client, name):
    model = Remote(client, name).create(**CUSTOMER_SPEC)
    model.learn(as_samples(RECORDS))
    return model


@pytest.mark.parametrize("media_type", WRITERS)
def test_it_writes_the_service_s_predictions_in_order(command, file, model, name, media_type, monkeypatch):
    monkeypatch.setattr("app.cli.parcels._REQUEST_ROWS", 50)
    expected = ok(model.predict({"samples": as_samples(RECORDS)}))["predictions"]
    path = file(WRITERS[media_type](RECORDS))
    assert list(map(json.loads, command("predict", name, path, "--json").out.splitlines())) == expected
    assert table(command("predict", name, path)) == [
        ["prediction", "p_0", "p_1", "p_2"],
        *([str(cell) for cell in (p["prediction"], *p["probabilities"].values())] for p in expected),
    ]


def test_a_spreadsheet_will_not_run_a_label(command, file, client, name):
    labels = ["=1+1", "@cmd", "-x", "+a", 'a;=b,"c"', -1]
    Remote(client, name).create().learn([{"x": {"k": f"k{i}"}, "y": y} for i, y in enumerate(labels)] * 60)
    done = command("predict", name, file("k\n" + "".join(f"k{i}\n" for i in range(6))))
    assert [row[0] for row in table(done)[1:]] == ["'=1+1", "'@cmd", "'-x", "'+a", 'a;=b,"c"', "-1"]


def test_skipped_rows_keep_their_places(command, file, model, name):
    path = file("age,ratio\n1,2,3\n30,1\n1e99,1\n40,2\n7\n")
    assert "line 2" in command("predict", name, path, fails=True).err
    done = command("predict", name, path, "--skip-bad-rows")
    assert [bool(row[0]) for row in table(done)[1:]] == [False, True, False, True, False]
    assert "3 of 5 rows were bad" in done.err


def test_it_explains_and_warns_of_unknown_fields(command, file, model, name):
    done = command("predict", name, file("AGE,RATIO\n30,1\n40,2\n"), "--explain")
    assert all("intercept" in json.loads(line)["explanation"] for line in done.out.splitlines())
    assert "2 of 2 rows: the model knows none" in done.err


def test_regression_has_one_column_and_an_untrained_model_is_named(command, file, client, name):
    Remote(client, name).create(task="regression")
    done = command("predict", name, file("a\n1\n"))
    assert table(done) == [["prediction"], [""]] and "learned nothing yet" in done.err


def test_models_are_listed(command, model, name):
    assert [name, "auto", "classification", "120"] in [
        line.split()[:4] for line in command("models").out.splitlines()
    ]
    assert name in [listed["name"] for listed in command("models", "--json").json()["models"]]


def test_a_missing_model_file_or_service_is_one_line(command, file, model, name):
    assert "absent" in command("predict", "absent", file("a\n1\n"), fails=True).err
    assert "name" in command("predict", "..", file("a\n1\n"), fails=True).err
    assert (
        command("predict", name, "/no/file", fails=True).err == "error: /no/file: No such file or directory"
    )
    assert "sparsestream serve" in command("models", "--url", f"127.0.0.1:{free_port()}", fails=True).err
