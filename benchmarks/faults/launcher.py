"""Starts services in milliseconds, and makes them raise errors on request. The product has no hook for this.

It runs as a script under the Python of the checkout that is tested, so it imports nothing of `benchmarks`.
It loads the service once, then forks one for each line of its input and prints the process id.

To order an error, write `{"place": ..., "error": ..., "skip": ..., "lines": ..., "times": ...}` to the file
`order` in a service's folder. The service makes the file `raised` when it first raises the error.
"""

import errno
import functools
import json
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from types import FrameType
from typing import Any, NoReturn

ERRORS: dict[str, Callable[[], Exception]] = {
    "memory": MemoryError,
    "thread": lambda: RuntimeError("can't start new thread"),
    "I/O": lambda: OSError(errno.EIO, os.strerror(errno.EIO)),
    "other": lambda: ValueError("a passing error"),
}


class _Saboteur:
    """Lets `skip` calls at the ordered place pass, then raises inside each of the next `times`.

    It raises once the call has run that many `lines` of the product, or else as the call ends.
    """

    def __init__(self, home: str) -> None:
        self._product = (f"{home}/app/", f"{home}/learners/")
        self._order: dict[str, Any] = {"times": 0}
        self._one_at_a_time = threading.Lock()

    def watch(self, owner: type, name: str, place: str) -> None:
        function = getattr(owner, name)

        @functools.wraps(function)
        def watched(*arguments: Any, **options: Any) -> Any:
            call = functools.partial(function, *arguments, **options)
            if not self._one_at_a_time.acquire(blocking=False):
                return call()
            try:
                if self._is_due(place):
                    if place == "thread":
                        self._raise("the start of a thread")
                    self._trace(call)
            finally:
                self._one_at_a_time.release()
            return call()

        is_method = not isinstance(vars(owner)[name], classmethod | staticmethod)
        setattr(owner, name, watched if is_method else staticmethod(watched))

    def _is_due(self, place: str) -> bool:
        with suppress(FileNotFoundError):
            Path("order").replace("order.taken")
            self._order = json.loads(Path("order.taken").read_text())
        if self._order["times"] <= 0 or self._order["place"] != place:
            return False
        self._order["skip"] -= 1
        return bool(self._order["skip"] < 0)

    def _trace(self, call: Callable[[], object]) -> NoReturn:
        lines_left = self._order["lines"]

        def on_line(frame: FrameType, event: str, _: object) -> Any:
            nonlocal lines_left
            if event == "line" and (lines_left := lines_left - 1) < 0:
                self._raise(f"{frame.f_code.co_filename}:{frame.f_lineno}")
            return on_line

        def on_call(frame: FrameType, *_: object) -> Any:
            return on_line if frame.f_code.co_filename.startswith(self._product) else None

        sys.settrace(on_call)
        try:
            call()
        finally:
            sys.settrace(None)
        self._raise("the end of the call")

    def _raise(self, where: str) -> NoReturn:
        order = self._order
        order["times"] -= 1
        if not order.get("raised"):
            order["raised"] = True
            Path("raised").touch()
        print(f"raising an error of kind {order['error']} at {where}", file=sys.stderr, flush=True)
        raise ERRORS[order["error"]]()


def _load_service() -> Callable[[], None]:
    import app.server
    from app.cli.main import main
    from app.runtime import kernels, state
    from app.runtime.entries import Entry
    from app.runtime.state import ModelState

    kernels.load(sys.argv[1:])
    saboteur = _Saboteur(str(Path(app.server.__file__).parents[1]))
    saboteur.watch(ModelState, "apply", "apply")
    saboteur.watch(ModelState, "apply_together", "apply")
    saboteur.watch(ModelState, "checkpoint", "checkpoint")
    saboteur.watch(ModelState, "restore", "restore")
    saboteur.watch(Entry, "decode", "decode")
    saboteur.watch(vars(state)["Batch"], "from_bytes", "decode")  # Its own module differs by release.
    saboteur.watch(ThreadPoolExecutor, "submit", "thread")
    return main


def _become_service(main: Callable[[], None], folder: str, environment: dict[str, str]) -> None:
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    os.chdir(folder)
    output = os.open("output.log", os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    for descriptor in (1, 2):
        os.dup2(output, descriptor)
    os.environ.update(environment)
    sys.argv = ["sparsestream", "serve"]
    main()


def _serve_requests() -> None:
    main = _load_service()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    for line in sys.stdin:
        if not (child := os.fork()):
            return _become_service(main, *json.loads(line))
        print(child, flush=True)
    # The input also ends when the benchmark is killed, and no service may outlive that.
    return os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    _serve_requests()
