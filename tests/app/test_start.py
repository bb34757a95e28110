"""The command's first seconds."""

from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from benchmarks.servers import wait_for
from tests.app.serving import Remote, ok, refused, samples

# Compiling for real takes half a minute. This compiles one small function first, once the test lets it.
SLOW_COMPILER = """
import os, time, numba
from app.runtime import kernels
from learners import warmup

def load(learners, load=kernels.load):
    if not os.path.exists("compiled"):
        numba.njit(lambda: 0)()
        while not os.path.exists("compiled"):
            time.sleep(0.05)
    load(learners)

kernels.load = load

# Only the second process takes it from here.
def warm_up():
    print(os.getpid(), file=open("helper", "w"), flush=True)
    time.sleep(120)

warmup.warm_up = warm_up
"""


def compiling(service):
    (service.folder / "sitecustomize.py").write_text(SLOW_COMPILER)
    service.environment["PYTHONPATH"] = str(service.folder)
    service.start(wait=False)
    wait_for(lambda: service.client.get("/healthz").is_success, 300)
    return service


@pytest.mark.parametrize("workers", [1, 2])
def test_the_port_answers_while_kernels_compile_and_requests_wait(make_service, workers):
    service = compiling(make_service(workers=workers))
    with ThreadPoolExecutor(1) as pool:
        creation = pool.submit(Remote(service.client).create)
        try:
            wait_for(lambda: "compiling kernels" in service.log())
            refused(service.client.get("/readyz"), 503, "starting", "kernels")
            assert not creation.done()
        finally:
            (service.folder / "compiled").touch()
        assert creation.result().learn(samples(5))["samples_seen"] == 5
    wait_for(lambda: service.client.get("/readyz").is_success)


def test_a_service_that_is_compiling_stops_when_asked(make_service):
    service = compiling(make_service())
    assert service.stop() == 0
    with service.embedded_redis() as redis, pytest.raises(Exception, match="connecting"):
        redis.ping()


def test_a_second_process_compiles_the_other_learners_and_does_not_outlive_the_service(make_service):
    service = compiling(make_service())
    (service.folder / "compiled").touch()
    told = service.folder / "helper"
    helper = psutil.Process(int(wait_for(lambda: told.exists() and told.read_text())))
    assert helper.nice() == 19
    service.process.kill()
    wait_for(lambda: not helper.is_running() or helper.status() == psutil.STATUS_ZOMBIE)


@pytest.mark.parametrize("workers", [1, 2])
def test_the_command_runs_beside_a_users_own_app_package(make_service, workers):
    service = make_service(workers=workers)
    for package in ("app", "learners"):
        (service.folder / package).mkdir()
        (service.folder / package / "__init__.py").write_text("raise SystemExit('the wrong package')")
    service.environment["PYTHONPATH"] = str(service.folder)
    service.start()
    wait_for(lambda: service.log().count("startup complete") == workers, 300)
    assert Remote(service.client).create().learn(samples(5))["samples_seen"] == 5
    ok(service.client.get("/healthz"))
    assert "wrong package" not in service.log()
