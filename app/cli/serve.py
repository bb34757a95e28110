"""`sparsestream serve`."""

import gc
import os
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from app.cli.client import CommandError


def serve(
    host: Annotated[
        str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[int | None, typer.Option(help="The port to listen on.", show_default="8000")] = None,
    data_dir: Annotated[
        Path | None, typer.Option(help="The embedded Redis's folder.", show_default="./sparsestream-data")
    ] = None,
    redis_url: Annotated[str | None, typer.Option(help="A Redis to use instead of the embedded one.")] = None,
    workers: Annotated[int | None, typer.Option(help="Server processes.", show_default="1")] = None,
    predict_only: Annotated[
        bool,
        typer.Option("--predict-only", help="Be a replica: serve published models, and apply no update."),
    ] = False,
    no_auth: Annotated[bool, typer.Option("--no-auth", help="Serve any address without a key.")] = False,
    log_format: Annotated[str | None, typer.Option(help="text or json.", show_default="text")] = None,
) -> None:
    """Run the service. Each option, key and limit is also a variable: SPARSESTREAM_ and its name."""
    # Idle BLAS threads spin on the cores that the event loop and Redis need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports leave little garbage, and looking for it slows the start. The server turns collection back on.
    gc.disable()
    from app.settings import Settings

    settings = Settings.read(
        host=host,
        port=port,
        data_dir=data_dir,
        redis_url=redis_url,
        workers=workers,
        predict_only=predict_only or None,
        no_auth=no_auth or None,
        log_format=log_format,
    )

    _import_numba_quickly()
    from app import server
    from app.store.errors import StoreSetupError

    try:
        server.run(settings)
    except StoreSetupError as error:
        raise CommandError(str(error)) from None


def _import_numba_quickly() -> None:
    """numba imports all of scipy.linalg, which slows the start, only to choose how np.convolve works."""
    probe = "scipy.linalg.cython_blas"
    if probe not in sys.modules:
        sys.modules[probe] = None  # type: ignore[assignment]  # This makes its import fail at once.
        with suppress(ImportError):
            import_module("numba.np.arraymath")
        del sys.modules[probe]
