"""Runs the app under uvicorn: in this process, or in several workers that share one socket."""

import gc
import logging.config
import multiprocessing
import os
import signal
import socket
import sys
from contextlib import ExitStack
from functools import partial
from multiprocessing.connection import Connection
from types import FrameType

import uvicorn
from starlette.types import ASGIApp
from uvicorn.supervisors import Multiprocess

from app.allocator import reuse_buffers
from app.api.protocol import JoiningProtocol
from app.api.request_counts import shared_between_workers
from app.api.starting import Starting
from app.compiling import end_with_parent, start_helping
from app.logs import log_config
from app.main import create_app, make_host
from app.preload import Preload
from app.runtime import kernels
from app.runtime.serving import Host
from app.settings import Settings
from app.store.clients import make_client
from app.store.embedded import embedded_server

_log = logging.getLogger("sparsestream.server")
_DRAIN_SECONDS = 20
# Kernels come from the cache sooner than this, and then the port is ready from its first answer.
_CACHED_START_SECONDS = 2
# A prediction gives up the GIL at every kernel and socket call, and waits this long for it each time.
_SWITCH_SECONDS = 0.0001
# The objects of a few dozen requests in progress are no garbage, and should not start a collection.
_YOUNG_OBJECTS = 5000


def run(settings: Settings) -> None:
    """Serve until SIGINT or SIGTERM."""
    # uvicorn raises the signal again once it has drained; this lets the embedded Redis be stopped after it.
    for signal_number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(signal_number, lambda *_: sys.exit(0))
    logs = log_config(settings.log_format, "info")
    logging.config.dictConfig(logs)
    with ExitStack() as last, ExitStack() as stack:
        embedded = None
        if settings.redis_url is None:
            embedded = stack.enter_context(embedded_server(settings.data_dir))
            redis_url = embedded.url
        else:
            redis_url = settings.redis_url.get_secret_value()
            make_client(redis_url, settings.redis_timeout_seconds)  # Refuses a URL that cannot be read.
        listener = stack.enter_context(_bind(settings.host, settings.port))
        # Workers load kernels only after this process has, so that an empty cache is filled once.
        cache_filled, filling_cache = multiprocessing.Pipe(duplex=False)
        config = uvicorn.Config(
            partial(_worker_app, settings, redis_url, cache_filled),
            factory=True,
            workers=settings.workers,
            interface="asgi3",
            lifespan="on",
            http=JoiningProtocol,
            ws="none",
            log_config=logs,
            access_log=settings.access_log,
            proxy_headers=settings.access_log,
            server_header=False,
            timeout_keep_alive=75,
            timeout_graceful_shutdown=_DRAIN_SECONDS,
            timeout_worker_healthcheck=60,
        )
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        store = "the given Redis" if settings.redis_url else settings.data_dir.resolve()
        role = " as a predict-only replica," * settings.predict_only
        _log.info(
            "starting on http://%s:%d%s with models in %s", host, listener.getsockname()[1], role, store
        )
        helps = settings.compile_ahead and not settings.predict_only
        if_cold = partial(start_helping, cache_filled) if helps else None
        preload = Preload(kernels.first_needed(settings), then=filling_cache, if_cold=if_cold)
        last.push(partial(_leave_unless_done, preload))
        if embedded:
            _log.info("the embedded server is %s, at %s", embedded.binary.release, embedded.binary.path)
            embedded.wait()
        if settings.workers == 1:
            uvicorn.Server(config).run([listener])
        else:
            stack.enter_context(shared_between_workers())
            Multiprocess(config, [listener]).run()


def _leave_unless_done(preload: Preload, _: object, error: BaseException | None, __: object) -> None:
    """A thread that is compiling cannot be stopped, and can crash an interpreter that ends around it."""
    if preload.failed:
        sys.exit(1)
    if preload.is_alive() and not isinstance(error, Exception):
        os._exit(0)


def _bind(host: str, port: int) -> socket.socket:
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((host, port))
    except OSError as error:
        listener.close()
        raise OSError(
            f"cannot listen on {host} port {port}: {error.strerror}; see --host and --port"
        ) from None
    return listener


def _worker_app(settings: Settings, redis_url: str, cache_filled: Connection) -> ASGIApp:
    reuse_buffers()
    preload = Preload(kernels.first_needed(settings), after=cache_filled)
    runtime = make_host(settings, redis_url)
    for signal_number in (signal.SIGINT, signal.SIGTERM):
        _drain_on(signal_number, runtime)
    if multiprocessing.parent_process():
        # A worker whose supervisor was killed would keep the port from the next start.
        end_with_parent()
    app = create_app(runtime)
    preload.done.wait(_CACHED_START_SECONDS)
    sys.setswitchinterval(_SWITCH_SECONDS)
    gc.set_threshold(_YOUNG_OBJECTS)
    return Starting(app, runtime, preload.done.is_set)


def _drain_on(signal_number: int, runtime: Host) -> None:
    """uvicorn waits for open connections before it tells the app, so event streams must hear of it sooner."""
    stop_server = signal.getsignal(signal_number)
    assert callable(stop_server)

    def handle(number: int, frame: FrameType | None) -> None:
        runtime.draining = True
        stop_server(number, frame)

    signal.signal(signal_number, handle)
