import json
import subprocess

from benchmarks.servers import SPARSESTREAM, clean_environment
from tests.app.serving import Remote, ok, samples


def run(app, *arguments):
    command = [SPARSESTREAM, *map(str, arguments), "--url", str(app.base_url), "--json"]
    return subprocess.run(command, env=clean_environment({}), capture_output=True, text=True, timeout=120)


def test_a_backup_restores_every_model_and_overwrites_nothing(start_app, prefix, tmp_path):
    source, target, folder = start_app(), start_app(key_prefix=f"{prefix}-new"), tmp_path / "backup"
    names = ["a.v2", "b", "c", "d"]
    for seed, name in enumerate(names):
        Remote(source, name).create().learn(samples(50, seed))
    assert json.loads(run(source, "backup", folder).stdout) == {"saved": names}
    assert "holds a backup already" in run(source, "backup", folder).stderr

    sound = (folder / "b.snapshot").read_bytes()
    (folder / "b.snapshot").write_bytes(sound[:-9])
    Remote(target, "c").create()
    partly = run(target, "restore", folder)
    assert (partly.returncode, json.loads(partly.stdout)) == (1, {"restored": ["a.v2", "d"]})
    assert "b.snapshot was not restored: the snapshot is damaged" in partly.stderr
    assert "c.snapshot was not restored: model c exists" in partly.stderr

    (folder / "b.snapshot").write_bytes(sound)
    assert run(target, "restore", folder / "b.snapshot").returncode == 0
    assert [model["samples_seen"] for model in ok(target.get("/v1/models"))["models"]] == [50, 50, 0, 50]
    for name in ("a.v2", "b", "d"):
        assert Remote(target, name).snapshot() == Remote(source, name).snapshot()


def test_a_damaged_model_does_not_stop_a_backup(start_app, redis_server, prefix, tmp_path):
    for name in "abc":
        Remote(start_app(), name).create()
    redis_server.client.hset(f"{prefix}:{{c}}:meta", "format", 99)
    for part in ("checkpoint", "previous"):
        redis_server.client.hset(f"{prefix}:{{a}}:{part}", "0", "nonsense")
    result = run(start_app(), "backup", tmp_path)
    assert (result.returncode, json.loads(result.stdout)) == (1, {"saved": ["b"]})
    assert "a was not saved" in result.stderr
    assert "c was not saved" in result.stderr
    assert "model c cannot be read" in run(start_app(), "models").stderr
