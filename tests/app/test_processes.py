"""Whole `sparsestream serve` processes: started, paused, killed and stopped."""

import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import pytest

from benchmarks.servers import SPARSESTREAM, clean_environment, free_port, wait_for
from tests.app.serving import Remote, learned_by_library, ok, samples


def refusal_to_serve(folder, *flags, **settings):
    command, environment = (
        [SPARSESTREAM, "serve", *map(str, flags)],
        clean_environment({"port": free_port(), **settings}),
    )
    ended = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=300)
    assert ended.returncode == 1
    assert ended.stderr.startswith("error: ")
    return ended.stderr


def test_kill_9_of_service_and_redis_in_mid_stream_loses_nothing(start_service):
    service = start_service(checkpoint_bytes=1)
    model, rows, acknowledged = Remote(service.client).create(), samples(3000), []

    def send():
        for start in range(10 * len(acknowledged), len(rows), 10):
            acknowledged.append(ok(model.update(rows[start : start + 10], key=str(start))))

    with ThreadPoolExecutor(1) as pool:
        stream = pool.submit(send)
        wait_for(lambda: len(acknowledged) > 100)
        service.kill()
        service.kill_embedded_redis()
        with suppress(httpx.TransportError):
            stream.result()
    service.start()
    assert model.get()["samples_seen"] - 10 * len(acknowledged) in (0, 10)
    send()
    assert model.essence() == learned_by_library(rows)


def test_the_life_of_an_embedded_redis(start_service, tmp_path):
    # The path is too long for a Unix socket.
    service = start_service(data_dir=tmp_path / ("a long name, " * 9))
    model = Remote(service.client).create()
    model.learn(samples(10))
    with service.embedded_redis() as redis:
        assert redis.config_get("port") == {"port": "0"}
        assert redis.config_get("appendfsync") == {"appendfsync": "always"}
    assert "another sparsestream service" in refusal_to_serve(tmp_path, "--data-dir", service.data_dir)

    service.kill_embedded_redis()
    wait_for(lambda: model.update(samples(10), key="k").is_success)

    service.kill()
    service.start()
    assert model.learn(samples(10))["samples_seen"] == 30

    assert service.stop() == 0
    with service.embedded_redis() as redis, pytest.raises(Exception, match="connecting"):
        redis.ping()


def test_two_workers_count_every_sample_and_sigterm_drains_and_checkpoints(
    start_service, redis_server, prefix
):
    service = start_service(workers=2, redis_url=redis_server.url, key_prefix=prefix, api_key="top-secret")
    wait_for(lambda: service.log().count("startup complete") == 2, 300)
    # A new connection for every request, so that both workers get some.
    service.client.headers["Connection"] = "close"
    model, accepted = Remote(service.client).create(), []
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda seed: model.learn(samples(50, seed), 2), range(8)))
        assert {info["samples_seen"] for info in pool.map(lambda _: model.get(), range(40))} == {400}
        assert len(set(pool.map(lambda _: model.snapshot(), range(40)))) == 1

        def send_until_closed():
            with suppress(httpx.TransportError):
                while True:
                    accepted.append(ok(model.update(samples(1)))["samples_seen"])

        senders = [pool.submit(send_until_closed) for _ in range(8)]
        wait_for(lambda: len(accepted) > 20)
        assert service.stop() == 0
        assert [sender.result() for sender in senders] == [None] * 8
    head, checkpoint = redis_server.client.hmget(f"{prefix}:{{m}}:meta", "head", "checkpoint")
    assert head == checkpoint
    assert f'"samples_seen":{400 + len(accepted)},'.encode() in redis_server.client.hget(
        f"{prefix}:{{m}}:checkpoint", "summary"
    )
    assert "top-secret" not in service.log()


def test_workers_end_with_a_killed_supervisor(start_service):
    service = start_service(workers=2)
    service.process.kill()
    service.process.wait()
    wait_for(lambda: service.log().count("Finished server process") >= 1)

    def port_is_closed():
        try:
            service.client.get("/healthz")
        except httpx.ConnectError:
            return True

    wait_for(port_is_closed, 300)


def test_a_process_paused_past_a_log_trim_reloads(start_service, start_app, redis_server, prefix):
    service, rows = (
        start_service(redis_url=redis_server.url, key_prefix=prefix, redis_timeout_seconds=120),
        samples(16_010),
    )
    paused, busy = Remote(service.client).create(), Remote(start_app(checkpoint_bytes=1))
    service.process.send_signal(signal.SIGSTOP)
    for number in range(1, 5):
        # Each is larger than the model, and so is followed by a checkpoint.
        busy.learn(rows[number * 4000 - 4000 : number * 4000])
        wait_for(lambda n=number: int(redis_server.client.hget(f"{prefix}:{{m}}:meta", "checkpoint")) == n)
    assert redis_server.client.xlen(f"{prefix}:{{m}}:log") == 1
    service.process.send_signal(signal.SIGCONT)
    assert paused.learn(rows[16_000:])["samples_seen"] == 16_010
    assert paused.snapshot() == busy.snapshot()
    assert paused.essence() == learned_by_library(rows)


def test_a_port_in_use_is_a_one_line_error(service, tmp_path):
    assert "--port" in refusal_to_serve(tmp_path, "--port", service.port)
