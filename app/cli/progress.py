"""A progress bar on standard error, shown only in a terminal."""

import os
import time
from collections.abc import Callable
from typing import BinaryIO, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

_SECONDS_BETWEEN_NOTES = 0.5


class Bar:
    def __init__(self, file: BinaryIO | None = None) -> None:
        self.follow(file)
        self._progress = Progress(
            BarColumn(),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.description}", markup=False),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )
        self._task = self._progress.add_task("", total=None)
        self._shown, self._due = self._progress.console.is_terminal, 0.0

    def __enter__(self) -> Self:
        if self._shown:
            self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._shown:
            self._progress.stop()

    def follow(self, file: BinaryIO | None) -> None:
        self._file = file
        self._size = os.fstat(file.fileno()).st_size if file and file.seekable() else 0

    def show(self, note: Callable[[], str], share: float | None = None) -> None:
        """`share` is by default how much of the file has been read. `note` is not called every time."""
        if self._shown and time.monotonic() >= self._due:
            if share is None and self._file and self._size:
                share = self._file.tell() / self._size
            total = None if share is None else 1
            self._progress.update(self._task, description=note(), completed=share, total=total, refresh=True)
            self._due = time.monotonic() + _SECONDS_BETWEEN_NOTES
