"""Several files, pipes, codes, and models of the first reading."""

import json
import select
import signal
import subprocess
import sys

import pytest

from benchmarks.servers import SPARSESTREAM, clean_environment, wait_for
from learners.registry import LEARNERS
from tests.app.formats.bodies import (
    ARROW,
    JSON,
    NDJSON,
    PARQUET,
    WRITERS,
    as_arff,
    as_csv,
    as_samples,
    as_vw,
    as_xlsx,
    zipped,
)
from tests.app.formats.reading_1.make import SPEC, bodies
from tests.app.formats.test_first_reading import ANSWERS, SNAPSHOT
from tests.app.formats.test_real_tables import EVENTS
from tests.app.serving import Remote, learned_by_library, ok, refused

RECORDS = [
    {"size": row * 7 % 11 / 2, "colour": ["red", "blue", "green"][row % 3], "label": int(row * 7 % 11 > 4)}
    for row in range(90)
]
WRITE = [
    as_xlsx,
    as_arff,
    lambda records: as_arff(records, sparse=True),
    as_vw,
    lambda r: zipped({"a": as_csv(r)}),
]


def test_files_of_any_format_are_learned_in_turn_as_one(command, file, client, name):
    files = [file(write(RECORDS)) for write in (as_csv, *WRITE)]
    report = command("learn", name, *files, "--json").json()
    assert (report["rows"], report["warnings"]) == (540, [])
    assert Remote(client, name).essence() == learned_by_library(as_samples(RECORDS * 6))
    assert len({command("predict", name, path).out for path in files}) == 1


def test_files_are_shuffled_together_whatever_their_columns(command, file, client, name):
    records = sorted(RECORDS, key=lambda record: record["label"])
    first, second = records[:40], [{"label": r["label"], "size": r["size"], "n": 1} for r in records[40:]]
    command("learn", name, file(as_csv(first)), file(as_csv(second)), "--shuffle")
    command("learn", f"{name}-b", file(json.dumps(first + second)), "--shuffle")
    assert Remote(client, name).essence() == Remote(client, f"{name}-b").essence()
    error = command("learn", name, file(as_csv(first)), file(as_vw(first)), "--shuffle", fails=True).err
    assert "cannot be shuffled with" in error and "0 rows were learned" in error


def test_a_fault_names_its_file_and_a_missing_file_shows_at_once(command, file, client, name):
    good, bad = file("a,label\n1,x\n2,y\n"), file("a,label\n1,x\n1e99,y\n")
    assert "No such file" in command("learn", name, good, good + "x", fails=True).err
    assert client.get(f"/v1/models/{name}").status_code == 404
    error = command("learn", name, good, bad, fails=True).err
    assert (
        f"{bad}: row 2, line 3" in error
        and f"2 rows were learned, up to and including line 3 of {good}" in error
    )
    (row,) = command("learn", name, bad, good, "--skip-bad-rows", "--json").json()["bad_rows"]
    assert (row["file"], row["row"], row["line"]) == (bad, 2, 3)


@pytest.mark.parametrize("media_type", [NDJSON, PARQUET])
def test_nested_fields_reach_the_model(command, file, client, name, media_type):
    report = command(
        "learn", name, file(WRITERS[media_type](EVENTS * 9)), "--ignore", "items", "--json"
    ).json()
    assert sorted(report["columns"]["numeric"]) == ["card.bank.fee", "v.0", "v.1"]
    flat = [
        {"card.to": "FR", "card.bank.fee": 1.5, "v.0": 0.5, "v.1": 2, "label": 1},
        {"card.to": None, "label": 0},
    ]
    assert Remote(client, name).essence() == learned_by_library(as_samples(flat * 9))


@pytest.mark.parametrize("write", [as_csv, WRITERS[JSON], WRITERS[NDJSON], WRITERS[ARROW]])
def test_a_new_model_takes_codes_for_categories_and_says_so(command, file, client, name, write):
    records = [
        {"area": ["01002", "1002"][row % 2], "user": 2**60 + row % 2, "label": row % 2} for row in range(40)
    ]
    told = command("learn", name, file(write(records))).err
    assert "'area' has leading zeros" in told and "'user' has long identifiers" in told
    assert Remote(client, name).essence() == learned_by_library(
        as_samples(records), categorical=["area", "user"]
    )
    assert command("learn", name, file(write(records))).err == ""


def test_an_existing_model_is_only_warned(command, file, client, name):
    model = Remote(client, name).create()
    (warning,) = command("learn", name, file("area,label\n01002,a\n"), "--json").json()["warnings"]
    assert "list it under `categorical`" in warning and model.get()["spec"]["categorical"] == []


def test_nominal_numbers_are_declared_so_that_json_means_the_same(command, file, client, name):
    command(
        "learn",
        name,
        file("@relation r\n@attribute g {1,2}\n@attribute y {a,b}\n@data\n" + "1,a\n2,b\n" * 50),
    )
    assert [ok(Remote(client, name).predict({"x": {"g": g}}))["prediction"] for g in (1, 2)] == ["a", "b"]


def test_a_table_of_another_width_than_was_learned_is_refused(command, file, client, name):
    table = "yes,red,big\nno,blue,big\n" * 30
    command("learn", name, file(table), "--label", "first")
    assert "--label first" in command("predict", name, file(table), fails=True).err
    assert (
        "learned from 2"
        in command("predict", name, file("red,big\n" * 9), "--label", "first", fails=True).err
    )
    right = command("predict", name, file(table), "--label", "first").out
    assert right.splitlines()[1].startswith("yes,")
    for same in ("red,big\nblue,big\n", "red,big,yes\nblue,big,no\n", "red,big,0\nblue,big,0\n"):
        assert command("predict", name, file(same * 30)).out == right
    reply = client.post(f"/v1/models/{name}/predict", content=table, headers={"Content-Type": "text/csv"})
    refused(reply, 422, "learned from 2", "?label=first")


def test_a_model_of_the_first_reading_answers_as_it_did(command, file, client, name):
    path = f"/v1/models/{name}"
    ok(client.put(f"{path}/snapshot", content=SNAPSHOT))
    assert client.put(path, json=SPEC).status_code == 200
    for kind, body in bodies().items():
        served = ok(client.post(f"{path}/predict", content=body, headers={"Content-Type": kind}))[
            "predictions"
        ]
        written = map(json.loads, command("predict", name, file(body), "--json").out.splitlines())
        for answers in (served, written):
            chances = [answer["probabilities"]["1"] for answer in answers]
            assert chances == pytest.approx(ANSWERS["served"][kind], abs=1e-12)


def test_the_flags_for_rare_classes_and_groups(command, file, client, name):
    path = file(as_csv(RECORDS))
    for positive in ("0", "0.0"):
        command("learn", name, path, "--positive", positive, "--max-groups", "1")
    spec = Remote(client, name).get()["spec"]
    assert (spec["positive"], spec["max_groups"]) == (0, 1)
    lines = [
        line.split(",") for line in command("predict", name, path, "--threshold", "0.05").out.splitlines()[1:]
    ]
    assert all((label == "0") == (float(chance) >= 0.05) for label, chance, _ in lines)
    assert any(0.05 <= float(chance) < 0.5 for _, chance, _ in lines)


def test_help_lists_the_registered_learners_and_nothing_else_waits_for_them(command, monkeypatch):
    monkeypatch.setitem(LEARNERS, "newcomer", None)
    assert "newcomer" in command("learn", "--help").out
    script = "import sys, app.cli.main; sys.exit('learners.registry' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.fixture
def piped(service):
    processes = []

    def start(*arguments):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        environment = clean_environment({"url": service.url})
        environment.pop("PYTHONUNBUFFERED", None)
        processes.append(subprocess.Popen([SPARSESTREAM, *arguments], env=environment, bufsize=0, **pipes))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


def next_line(stream):
    assert select.select([stream], [], [], 60)[0]
    return stream.readline().decode()


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (b"Title\na,label\n", b"%d,x\n"),
        (b"", b'{"x": {"a": %d}, "y": "x"}\n'),
        (b"", b'{\n  "a": %d,\n  "label": "x"\n}\n'),
    ],
    ids=["csv", "ndjson", "indented"],
)
def test_a_pipe_is_learned_row_by_row_and_ctrl_c_ends_it_cleanly(piped, client, name, header, row):
    process = piped("learn", name, "-", "--json")
    process.stdin.write(header)
    for count in (1, 2, 3):
        process.stdin.write(row % count)
        wait_for(lambda count=count: client.get(f"/v1/models/{name}").json().get("samples_seen") == count)
    process.stdin.write(row % 4 + (row % 5)[:3])
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 0
    assert json.loads(process.stdout.read())["rows"] == Remote(client, name).get()["samples_seen"] == 4


def test_a_pipe_is_answered_line_by_line(command, file, piped, name):
    command("learn", name, file("a,label\n" + "1,low\n9,high\n" * 50))
    process = piped("predict", name, "-", "--skip-bad-rows")
    process.stdin.write(b"a,b\n9,0\n")
    assert next_line(process.stdout).startswith("prediction,")
    assert next_line(process.stdout).startswith("high,")
    for row, answer in ((b"1,0\n", "low,"), (b"1,2,3\n", '"",'), (b"1e99,0\n", '"",'), (b"9,0\n", "high,")):
        process.stdin.write(row)
        assert next_line(process.stdout).startswith(answer)
    process.terminate()
    assert process.wait(60) == 0


def test_classes_in_runs_get_one_warning(command, file, client, name):
    table = "v,label\n" + ("1,0\n" * 400 + "2,1\n" * 30) * 5
    assert command("learn", name, file(table)).err.count("long runs") == 1
    reply = client.post(f"/v1/models/{name}/update", content=table, headers={"Content-Type": "text/csv"})
    (warning,) = reply.json()["warnings"]
    assert "--shuffle" in warning
