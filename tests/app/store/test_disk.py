"""A data folder on a small disk: a tmpfs that only the test's own processes see."""

import base64
import random
import shutil
import subprocess
from contextlib import suppress
from itertools import count
from pathlib import Path

import pytest
import redis

from benchmarks.servers import SPARSESTREAM, wait_for
from tests.app.serving import Remote, learned_by_library, ok, refused, samples

MIB = 2**20


class SmallDisk:
    def __init__(self, service, holder):
        self.service = service
        self.path = Path(f"/proc/{holder}/root{service.data_dir.parent}")

    def free(self):
        return shutil.disk_usage(self.path).free

    def fill(self):
        with (self.path / "other").open("ab", buffering=0) as file, suppress(OSError):
            while True:
                file.write(bytes(MIB))

    def redis(self):
        return redis.Redis(unix_socket_path=str(self.path / "data/server.sock"), protocol=2)

    def stop_redis(self):
        with suppress(redis.RedisError), self.redis() as client:
            client.shutdown()


@pytest.fixture
def disk(make_service, tmp_path_factory):
    folder = tmp_path_factory.mktemp("d")
    script = f"mount -t tmpfs -o size=32m small '{folder}' && echo mounted && read line"
    if not (shutil.which("unshare") and shutil.which("nsenter")):
        pytest.skip("it needs Linux's unshare and nsenter")
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            pytest.skip("this system lets no user mount a tmpfs")
        service = make_service(data_dir=folder / "data")
        service.command = [
            "nsenter",
            f"--target={holder.pid}",
            "-U",
            "-m",
            "--preserve-credentials",
            SPARSESTREAM,
        ]
        disk = SmallDisk(service, holder.pid)
        try:
            service.start()
            yield disk
        finally:
            service.kill()
            disk.stop_redis()


def bulky(seed, n_bytes):
    """Samples whose feature names take this much room."""
    chance = random.Random(seed)
    names = (base64.b32encode(chance.randbytes(625)).decode() for _ in range(n_bytes // 1000))
    return [{"x": dict.fromkeys(names, 1), "y": seed % 2}]


def is_ready(service):
    return service.client.get("/readyz").is_success


def stays_not_ready(service):
    """Rewriting the server's file, or giving up a reserve that is too large, may make room at first."""
    with suppress(TimeoutError):
        return not wait_for(lambda: is_ready(service), 1.5)
    return True


def test_a_disk_that_models_fill_is_named_and_a_delete_frees_it(disk):
    service, rows = disk.service, samples(200)
    kept, large = Remote(service.client, "kept").create(), Remote(service.client, "large").create()
    kept.learn(rows[:100])

    turns = count()

    def stays_full():
        replies = [large.update(bulky(next(turns), MIB // 2)) for _ in range(3)]
        for reply in replies:
            assert reply.is_success or refused(reply, 503, "disk", "is full")
        return stays_not_ready(service)

    wait_for(stays_full, 300)
    refused(service.client.get("/readyz"), 503, "disk", "is full")
    assert ok(kept.predict({"x": {"a": 1}}))["version"] == 1
    wait_for(lambda: service.client.delete(large.path).status_code in (204, 404))
    wait_for(lambda: is_ready(service) and disk.free() > 20 * MIB)
    kept.learn(rows[100:])
    assert kept.essence() == learned_by_library(rows)


def test_a_disk_that_others_fill_stays_not_ready_through_restarts_and_loses_nothing(disk):
    service, rows = disk.service, samples(300)
    kept, large = Remote(service.client, "kept").create(), Remote(service.client, "large").create()
    kept.learn(rows[:100])
    large.learn(bulky(0, 3 * MIB))
    # A write that is larger than the free space stops the server, and leaves the disk looking as it did.
    with (disk.path / "other").open("wb") as other:
        wait_for(lambda: (disk.path / "data/reserve").stat().st_size > 5 * MIB)
        other.write(bytes(disk.free() - 5 * MIB))
    refused(large.update(bulky(1, 8 * MIB)), 503, "disk", "is full")

    disk.fill()
    service.kill()
    disk.stop_redis()
    disk.fill()
    service.start()
    wait_for(lambda: disk.fill() or stays_not_ready(service), 300)
    for _ in range(20):
        refused(kept.update(rows[100:], "second"), 503, "disk", "is full")
        refused(service.client.get("/readyz"), 503, "disk", "is full")
    assert (
        wait_for(lambda: (reply := service.client.get(kept.path)).is_success and reply).json()["version"] == 1
    )

    wait_for(lambda: service.client.delete(large.path).status_code in (204, 404))
    wait_for(lambda: sum(file.stat().st_size for file in disk.path.glob("data/appendonlydir/*")) < MIB)
    (disk.path / "other").unlink()
    wait_for(lambda: kept.update(rows[100:], "second").is_success)
    assert kept.essence() == learned_by_library(rows)
    assert "Traceback" not in service.log()
