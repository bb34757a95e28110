"""`learn --dask`, on two worker processes on loopback."""

import gzip
import json
import logging
import os
import re
import signal
import sys
from collections import Counter
from pathlib import Path

import distributed
import numpy as np
import pandas as pd
import pytest

from app.cli.backfill import cluster as clusters
from app.cli.backfill import piles, rounds
from app.cli.backfill.parts import File, Piece, parts_of
from app.cli.backfill.rounds import Backfill
from benchmarks.servers import free_port
from learners import Model
from tests.app.serving import Remote, ok, refused

LOOPBACK = {
    "host": "127.0.0.1",
    "threads_per_worker": 1,
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    "silence_logs": logging.CRITICAL,
}


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(n_workers=2, **LOOPBACK) as local:
        yield local


@pytest.fixture
def learn(command, cluster, name):
    def run(*arguments, model=name, fails=False):
        cluster.wait_for_workers(2)
        return command("learn", model, *arguments, "--dask", cluster.scheduler_address, "--json", fails=fails)

    return run


def table(n_rows, seed=0):
    generator = np.random.default_rng(seed)
    frame = pd.DataFrame(generator.normal(size=(n_rows, 3)).round(3), columns=["a", "b", "noise"])
    frame["kind"] = generator.choice(["x", "y", "z"], n_rows)
    frame["label"] = np.where(frame["a"] - frame["b"] + (frame["kind"] == "x") > 1, "yes", "no")
    return frame


def accuracy(client, name):
    model, held_out = Model.load(client.get(f"/v1/models/{name}/snapshot").content), table(2000, seed=1)
    predictions = model.predict_many(held_out.drop(columns="label"))
    return np.mean([each.prediction for each in predictions] == held_out["label"])


def during(monkeypatch, method, act):
    """Act just before the method's first call."""
    original = getattr(Backfill, method)

    def patched(*arguments):
        monkeypatch.setattr(Backfill, method, original)
        act()
        return original(*arguments)

    monkeypatch.setattr(Backfill, method, patched)


def test_sorted_files_of_unequal_size_give_a_model_that_goes_on_learning(learn, client, name, tmp_path):
    frame = table(6000).sort_values(["label", "a"])
    frame[:5000].to_parquet(tmp_path / "large.parquet", row_group_size=700)
    frame[5000:5990].to_csv(tmp_path / "small.csv.gz", index=False)
    frame[5990:].to_json(tmp_path / "tiny.ndjson", orient="records", lines=True)
    frame[:0].to_csv(tmp_path / "empty.csv", index=False)
    report = learn(*map(str, sorted(tmp_path.iterdir())), "--ignore", "NOISE").json()
    assert (report["rows"], report["samples_seen"], report["created"]) == (6000, 6000, True)
    assert (report["classes"], report["health"], report["dask"]["workers"]) == (["no", "yes"], [], 2)
    assert report["columns"] == {"numeric": ["a", "b"], "categorical": ["kind"], "ignored": ["noise"]}
    assert report["warnings"] == [f"{tmp_path / 'empty.csv'}: the file has no rows"]
    assert accuracy(client, name) > 0.97
    assert Remote(client, name).learn([{"x": {"a": 3}, "y": "yes"}])["samples_seen"] == 6001
    assert not [model for model in ok(client.get("/v1/models"))["models"] if "probe" in model["name"]]


def test_bad_input_stores_nothing_and_is_named(learn, client, name, file, tmp_path):
    good, bad = file(table(50).to_csv(index=False)), file("a,label\n1,yes\n2,\n")
    cut = file(gzip.compress(table(50).to_csv(index=False).encode())[:-20])
    late = file('{"x": {"a": 1}, "y": "no"}\n{"id": "earlier", "y": "no"}\n')
    for path, words in [
        (bad, "row 2, line 3.*--skip-bad-rows"),
        (cut, "gzip"),
        (late, "row 2, line 2: a label for an earlier prediction"),
        (file(b"PAR1 and no more"), "Parquet"),
        (str(tmp_path / "missing.csv"), "No such file"),
        (str(tmp_path), "not folders"),
    ]:
        assert re.search(f"{path}: .*{words}.*Nothing was stored", learn(good, path, fails=True).err)
    quantities = file("a,label\n" + "".join(f"1,{i}.5\n" for i in range(2100)))
    assert "--task regression" in learn(quantities, fails=True).err
    assert "no rows" in learn(file("a,label\n"), fails=True).err
    refused(client.get(f"/v1/models/{name}"), 404)


def test_bad_rows_are_skipped_with_their_place_in_the_file(learn, tmp_path, monkeypatch):
    monkeypatch.setattr("app.cli.backfill.parts._FEWEST_CELLS", 1)
    frame = table(300)
    frame.loc[[5, 250], "label"] = None, "maybe"
    frame.to_parquet(path := tmp_path / "rows.parquet", row_group_size=100)
    (spec := tmp_path / "spec.json").write_text(json.dumps({"classes": ["no", "yes"]}))
    report = learn(str(path), "--skip-bad-rows", "--spec", str(spec)).json()
    assert (report["rows"], report["skipped"]) == (298, 2)
    assert [row["row"] for row in report["bad_rows"]] == [6, 251]


def test_a_model_that_exists_learns_on_and_loses_no_update(learn, command, client, name, file, monkeypatch):
    model, path = Remote(client, name).create(learner="reweighted-rda"), file(table(1500).to_csv(index=False))
    update = [{"x": {"a": 3}, "y": "yes"}]
    model.learn(update)
    report = learn(path).json()
    assert (report["samples_seen"], report["created"]) == (1501, False)
    assert "exists with learner" in learn(path, "--learner", "auto", fails=True).err
    during(monkeypatch, "read", lambda: model.learn(update))
    assert "is being updated" in learn(path, fails=True).err
    during(monkeypatch, "learn", lambda: model.learn(update))
    monkeypatch.setattr("tempfile.tempdir", str(Path(path).parent))
    kept = re.search(r"has changed.*was not stored.* kept in (\S+);", learn(path, fails=True).err)[1]
    assert (model.get()["samples_seen"], Model.load(Path(kept).read_bytes()).samples_seen) == (1503, 3002)
    ok(client.put(f"{model.path}/challengers/small", json={}))
    assert "challengers" in learn(path, fails=True).err


def test_a_model_made_meanwhile_is_left_alone(learn, client, name, file, monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    during(monkeypatch, "learn", Remote(client, name).create)
    assert "was not stored" in learn(file(table(50).to_csv(index=False)), fails=True).err
    assert Remote(client, name).get()["samples_seen"] == 0


def test_an_interruption_stores_nothing(learn, client, name, file, monkeypatch):
    during(monkeypatch, "_round", lambda: signal.raise_signal(signal.SIGINT))
    assert "interrupted. Nothing was stored" in learn(file(table(50).to_csv(index=False)), fails=True).err
    refused(client.get(f"/v1/models/{name}"), 404)


def test_a_worker_killed_in_a_round_changes_nothing(learn, cluster, client, name, file, monkeypatch):
    path, submit, killed = file(table(3000).to_csv(index=False)), clusters.Cluster.submit, []
    learn(path)

    def submit_and_kill(self, task, *given, seat=None):
        future = submit(self, task, *given, seat=seat)
        if task is rounds._learn and given[2].start and not killed:
            killed.extend(nanny.pid for nanny in cluster.workers.values() if nanny.worker_address == seat)
            os.kill(killed[0], signal.SIGKILL)
        return future

    monkeypatch.setattr(clusters.Cluster, "submit", submit_and_kill)
    learn(path, model=f"{name}-killed")
    first, second = (client.get(f"/v1/models/{each}/snapshot").content for each in (name, f"{name}-killed"))
    assert killed
    assert Model.load(first).save() == Model.load(second).save()


@pytest.mark.parametrize("words", ["connection to the Dask cluster was lost", "no worker"])
def test_a_lost_cluster_stores_nothing(command, client, name, file, monkeypatch, words):
    monkeypatch.setattr(clusters, "_SECONDS_WITHOUT_WORKERS", 0.2)
    monkeypatch.setattr(clusters, "_CONNECT_SECONDS", 1)
    monkeypatch.setattr(clusters, "_LOOK_SECONDS", 0.1)
    with distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **LOOPBACK) as local:
        during(monkeypatch, "_round", local.close if "lost" in words else lambda: local.scale(0))
        path = file(table(3000).to_csv(index=False))
        assert words in command("learn", name, path, "--dask", local.scheduler_address, fails=True).err
    refused(client.get(f"/v1/models/{name}"), 404)


def test_what_cannot_work_is_refused_before_any_cluster_starts(command, name, monkeypatch):
    monkeypatch.delattr(distributed, "LocalCluster")
    for arguments, words in [
        (("rows.csv", "--dask", "local:2", "--learner", "rules"), "rules cannot"),
        (("rows.csv", "--dask", "local:0"), "local:N"),
        (("rows.csv", "--dask", "local"), "local:N"),
        (("-", "--dask", "local:2"), "standard input"),
    ]:
        assert words in command("learn", name, *arguments, fails=True).err


def test_an_address_without_a_scheduler_is_named(command, service, name, monkeypatch):
    monkeypatch.setattr(clusters, "_CONNECT_SECONDS", 0.2)
    for address in (f"127.0.0.1:{service.port}", f"tcp://127.0.0.1:{free_port()}", "bad://127.0.0.1:1"):
        error = command("learn", name, "rows.csv", "--dask", address, fails=True).err
        assert f"no Dask scheduler answers at {address!r}" in error


def test_a_missing_extra_is_named(command, name, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    for module in ("cluster", "learning"):
        monkeypatch.delitem(sys.modules, f"app.cli.backfill.{module}", raising=False)
    assert "sparsestream[dask]" in command("learn", name, "rows.csv", "--dask", "local:2", fails=True).err


def test_parts_hold_every_row_group_once_and_in_order():
    first, second = File(0, "a", "/a"), File(1, "b", "/b")
    pieces = [Piece(first, 9, 100_000, range(group, group + 1), 10 * group) for group in range(5)]
    parts = parts_of([*pieces, Piece(second, 9, 10)], 2)
    assert [[(piece.file.name, piece.groups, piece.first_row) for piece in part] for part in parts] == [
        [("a", range(2), 0)],
        [("a", range(2, 4), 20)],
        [("a", range(4, 5), 40), ("b", None, 0)],
    ]


@pytest.mark.parametrize("k", [1, 2, 3, 32, 50, 200])
@pytest.mark.parametrize(("n_parts", "part_values"), [(1, 100), (7, 2**27), (400, 2**24)])
def test_piles_hold_every_hand_once_and_mix_the_parts(k, n_parts, part_values):
    plan = piles.plan(n_parts, n_parts * part_values, k, seed=0)
    hands = Counter(hand for pile in plan for hand in pile)
    assert hands == Counter(
        (part, hand) for part in range(n_parts) for hand in range(piles.hands_per_part(k))
    )
    if n_parts == 400:
        assert len(plan) % k == 0
        assert max(map(len, plan)) * part_values / piles.hands_per_part(k) < 1.1 * 2**24
        assert all(abs(np.mean([part for part, _ in pile]) - 200) < 15 for pile in plan)
