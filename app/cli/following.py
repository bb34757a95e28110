"""A command's input: a file, or a pipe that is followed until it ends or the user stops it."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO, cast

from app.formats.files import open_file
from app.formats.pipe import Pipe, Stopped

_STOPPING = (signal.SIGINT, signal.SIGTERM)


@dataclass
class Source:
    stream: BinaryIO
    pipe: Pipe | None = None
    stopped: bool = False

    @property
    def is_waiting(self) -> bool:
        """Whether the input has paused, so that its end may be far off."""
        return self.pipe is not None and self.pipe.lulled


@contextmanager
def followed(name: str, *, follow: bool = True) -> Iterator[Source]:
    """On a pipe, a first Ctrl-C or SIGTERM ends the block quietly, after the lines that have come."""
    with open_file(name) as file:
        if not follow or (pipe := Pipe.of(file)) is None:
            yield Source(file)
            return
        source = Source(cast(BinaryIO, pipe), pipe)

        def stop(*_: object) -> None:
            if source.stopped:
                raise KeyboardInterrupt
            source.stopped = True
            pipe.stop()

        earlier = [signal.signal(number, stop) for number in _STOPPING]
        try:
            yield source
        except Stopped:
            pass
        finally:
            for number, handler in zip(_STOPPING, earlier, strict=True):
                signal.signal(number, handler)
