import gzip
import json
import subprocess
import sys

import httpx
import pytest

from app.cli import parcels
from benchmarks.servers import clean_environment
from tests.app.formats.bodies import CUSTOMER_SPEC, WRITERS, as_csv, as_samples, customers
from tests.app.serving import Remote, learned_by_library

RECORDS = customers(200)
FLAGS = ("--text", "NOTE", "--categorical", "zip")
EXPECTED = as_samples(RECORDS)


def lines(n_rows, bad=()):
    return "a,label\n" + "".join(f"{'1e99' if row in bad else row % 7},{row % 2}\n" for row in range(n_rows))


@pytest.fixture
def small_requests(monkeypatch):
    monkeypatch.setattr(parcels, "_REQUEST_ROWS", 40)


@pytest.mark.parametrize("media_type", WRITERS)
def test_every_format_gives_the_library_s_model(command, file, client, name, media_type, small_requests):
    flags = FLAGS if "json" not in media_type else ("--text", "note", *FLAGS[2:])
    report = command(
        "learn", name, file(gzip.compress(WRITERS[media_type](RECORDS))), *flags, "--json"
    ).json()
    assert Remote(client, name).essence() == learned_by_library(EXPECTED, **CUSTOMER_SPEC)
    assert (report["rows"], report["classes"], report["warnings"]) == (200, [0, 1, 2], [])
    assert {kind: sorted(fields) for kind, fields in report["columns"].items()} == {
        "numeric": ["age", "member", "ratio"],
        "categorical": ["city", "zip"],
        "text": ["note"],
        "date": ["joined"],
    }


def test_libsvm_and_uniform_ndjson(command, file, client, name):
    samples = [{"x": {"1": row % 5, "2": row % 3}, "y": row % 5 > 2} for row in range(100)]
    command("learn", name, file("".join(f"{s['y']} 1:{s['x']['1']} 2:{s['x']['2']}\n" for s in samples[:50])))
    command("learn", name, file("\n".join(map(json.dumps, samples[50:]))))
    assert Remote(client, name).essence() == learned_by_library(samples)


def test_the_summary(command, file, name):
    hostile = "\x1b[2J[bold]"
    text = f"n,{hostile},label\n" + "".join(
        f"{row},{row // 100 + row % 3 / 9},{row // 100}\n" for row in range(300)
    )
    done = command("learn", name, file(text), "--ignore", "first")
    for words in (
        "Learned 300 rows into the new model",
        "comma-separated",
        "ignored",
        "accuracy",
        "top feature",
    ):
        assert words in done.out
    assert "\x1b" not in done.out and "\\x1b[2J[bold]" in done.out
    assert done.err.count("sorted by class") == 1


def test_a_file_sorted_across_requests_is_noticed_and_shuffling_mends_it(
    command, file, client, name, small_requests
):
    records = sorted(RECORDS, key=lambda record: record["label"])
    assert "sorted by class" in command("learn", name, file(as_csv(records))).err
    for suffix, write in enumerate(WRITERS.values()):
        assert "sorted" not in command("learn", f"{name}.{suffix}", file(write(records)), "--shuffle").err
    first, *others = (Remote(client, f"{name}.{suffix}").essence() for suffix in range(len(WRITERS)))
    assert all(other == first for other in others)
    assert first != Remote(client, name).essence()


def test_a_bad_row_stops_it_with_the_line_and_the_count(
    command, file, client, name, monkeypatch, small_requests
):
    monkeypatch.setattr("app.formats.text.BLOCK_BYTES", 200)
    error = command("learn", name, file(lines(300, bad={250})), fails=True).err
    learned = Remote(client, name).get()["samples_seen"]
    assert 0 < learned <= 250
    assert "line 252, field 'a'" in error
    assert f"{learned} rows were learned, up to and including line {learned + 1}." in error


@pytest.mark.parametrize("order", [(), ("--shuffle",)])
def test_bad_rows_can_be_skipped_wherever_they_are_found(command, file, client, name, order):
    Remote(client, name).create(classes=[0, 1])
    text = lines(100, bad={0, 50, 51}) + "1,7\n\n1,2,3\n1,\n4,1\n"
    report = command("learn", name, file(text), "--skip-bad-rows", "--json", *order).json()
    assert (report["rows"], report["samples_seen"], report["skipped"]) == (98, 98, 6)
    assert [bad["line"] for bad in report["bad_rows"]] == [2, 52, 53, 102, 104, 105]
    assert "line 102, field 'y': the label 7 is not among" in report["bad_rows"][3]["detail"]


def test_a_failed_first_try_leaves_no_model_in_the_way(command, file, client, name):
    path = file("a,label\n1,2\n2,3.5\n")
    assert "give --task regression" in command("learn", name, path, fails=True).err
    spec = file('{"classes": [7, 8]}')
    assert "0 rows were learned" in command("learn", name, file(lines(5)), "--spec", spec, fails=True).err
    assert client.get(f"/v1/models/{name}").status_code == 404
    assert "RMSE" in command("learn", name, path, "--task", "regression").out


def test_flags_go_on_top_of_a_spec_and_must_agree_with_a_model_that_exists(command, file, client, name):
    spec, path = file('{"spec": {"learner": "sparse-group", "seed": 3}}'), file(lines(3))
    for _ in range(2):
        command("learn", name, path, "--spec", spec, "--max-features", "5")
    stored = Remote(client, name).get()["spec"]
    assert (stored["learner"], stored["seed"], stored["max_features"]) == ("sparse-group", 3, 5)
    assert (
        'exists with learner "sparse-group"'
        in command("learn", name, path, "--learner", "auto", fails=True).err
    )
    assert Remote(client, name).get()["samples_seen"] == 6


@pytest.mark.parametrize("column", ["0", "1", "last"])
def test_the_one_field_of_a_headerless_file_can_be_text(command, file, name, column):
    path = file("ham\tsee you\nspam\twin a prize\nham\tbye\n")
    report = command("learn", name, path, "--label", "first", "--text", column, "--json").json()
    assert report["columns"] == {"text": ["0"]}


def test_a_weight_column_and_a_field_called_label(command, file, client, name):
    text = "label,w,kind\n" + "".join(f"{row % 4},{row % 3},{row % 4 > 1}\n" for row in range(90))
    command("learn", name, file(text), "--label", "kind", "--weight", "w")
    direct = Remote(client, f"{name}.direct").create()
    direct.learn([{"x": {"label": row % 4}, "y": row % 4 > 1, "weight": row % 3} for row in range(90)])
    assert Remote(client, name).essence() == direct.essence()
    assert command("predict", name, file("label\n0\n3\n"), "--label", "kind").out.count("true,") == 1


def test_late_labels_from_a_file(command, file, client, name):
    model = Remote(client, name).create()
    command("predict", name, file('{"id": "a", "x": [1]}\n{"id": "b", "x": [2]}\n'))
    labels = file('{"id": "a", "y": 1}\n{"id": "never", "y": 1}\n{"id": "b", "y": 0}\n')
    report = command("learn", name, labels, "--skip-bad-rows", "--json").json()
    assert ([bad["line"] for bad in report["bad_rows"]], model.get()["samples_seen"]) == ([2], 2)


def test_a_lost_reply_is_retried_and_counts_once(command, file, client, name, monkeypatch, small_requests):
    send, keys = httpx.Client.send, []

    def lose_first_replies(self, request, **options):
        response = send(self, request, **options)
        if (key := request.headers.get("Idempotency-Key")) and key not in keys:
            keys.append(key)
            if len(keys) % 2:
                raise httpx.ReadError("lost")
            return httpx.Response(503, request=request)
        return response

    monkeypatch.setattr(httpx.Client, "send", lose_first_replies)
    assert "trying again" in command("learn", name, file(lines(100))).err
    assert len(keys) > 1
    assert Remote(client, name).get()["samples_seen"] == 100


def test_requests_shrink_to_the_service_s_limits_and_carry_the_key(command, file, start_service, monkeypatch):
    monkeypatch.setenv("SPARSESTREAM_URL", start_service(max_rows=30, api_key="a-long-enough-key").url)
    assert "SPARSESTREAM_API_KEY" in command("learn", "m", file(lines(100)), fails=True).err
    monkeypatch.setenv("SPARSESTREAM_API_KEY", "a-long-enough-key")
    assert command("learn", "m", file(lines(100)), "--json").json()["samples_seen"] == 100


@pytest.mark.parametrize(
    ("content", "flags", "words"),
    [
        ("", (), "the file has no rows"),
        ("a,label\n1,\n", ("--skip-bad-rows",), "the label is missing"),
        (lines(3), ("--text", "b"), "--text 'b' is not among the file's fields, ['a']"),
        (lines(3), ("--learner", "best"), "unknown learner"),
        (lines(3), ("--encoding", "morse"), "not a known encoding"),
        (lines(3), ("--spec", "/no/such/file"), "No such file"),
        (lines(3), ("--url", "ftp://x"), "--url"),
        ("d,label\n01/02/2024,1\n", ("--skip-bad-rows",), "--date-order"),
    ],
)
def test_errors_are_one_line(command, file, client, name, content, flags, words):
    error = command("learn", name, file(content), *flags, fails=True).err
    assert words in error and "\n" not in error.strip()
    assert client.get(f"/v1/models/{name}").status_code == 404


def test_a_real_process_reads_a_pipe_shows_progress_and_never_imports_numba(service, name):
    script = (
        "import atexit, sys; from app.cli.main import main;"
        "atexit.register(lambda: print(sorted({'numba', 'fastapi', 'redis'} & set(sys.modules)))); main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, "learn", name, "-"],
        input=gzip.compress(WRITERS["application/vnd.apache.parquet"](RECORDS)),
        capture_output=True,
        env=clean_environment({"url": service.url}) | {"TERM": "xterm", "TTY_COMPATIBLE": "1"},
    )
    assert b"Learned 200 rows" in done.stdout and done.stdout.endswith(b"[]\n")
    assert b"200 rows, recent accuracy" in done.stderr
