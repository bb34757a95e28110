"""One run of `learn`: read, check, perhaps shuffle, send, and report."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from copy import copy
from pathlib import Path
from typing import Any, TypeVar

from app.cli.client import Client, CommandError, ServiceError, model_path
from app.cli.findings import SKIP_ADVICE, Findings, described
from app.cli.following import Source, followed
from app.cli.parcels import Parcel
from app.cli.progress import Bar
from app.cli.sending import by_block, replies, sound_rows
from app.cli.shuffle import shuffled
from app.cli.summary import quality_note
from app.cli.target import Target
from app.formats.errors import ReadError
from app.formats.options import Format, ReadOptions
from app.formats.readers import read_runs
from app.formats.rows import Reading, Rows, Runs
from learners.errors import InputError

_Error = TypeVar("_Error", bound=InputError)


class Learning:
    def __init__(
        self, client: Client, target: Target, options: ReadOptions, *, shuffle: bool, skip_bad_rows: bool
    ) -> None:
        self._client, self._model, self._target = client, target.name, target
        self._shuffle, self._skip_bad_rows = shuffle, skip_bad_rows
        self._options = options
        self.findings = Findings()
        self._learned = 0
        self._last_place = ""
        self._names: Sequence[str] = ()
        self._readings: list[Reading] = []
        self._first_rows: list[int] = []
        """Rows are numbered through all the files."""
        self._first_parcel: Parcel | None = None

    def run(self, names: Sequence[str], format: Format | None) -> dict[str, Any] | None:
        """Learn from the files, and return the report; none if a pipe was stopped before its first row."""
        self._names = names
        if names.count("-") > 1:
            raise CommandError("standard input, -, can be read only once")
        for name in names:
            # A name that is misspelled must show before any row is learned.
            if name != "-" and not Path(name).is_fifo():
                Path(name).open("rb").close()
        try:
            stopped = self._learn_shuffled(format) if self._shuffle else self._learn_in_order(format)
            if not (self._learned or stopped):
                raise CommandError(self.findings.why_no_rows())
        except (InputError, CommandError, ServiceError) as error:
            with suppress(ServiceError):
                if not self._learned:
                    self._target.discard_if_unused()
            raise CommandError(f"{self._described(error)}. {self._standing()}") from None
        except KeyboardInterrupt:
            raise CommandError(f"interrupted. {self._standing()} A request under way may add more.") from None
        if stopped:
            self.findings.warn(f"stopped before the input had ended. {self._standing()}")
        if not self._learned:
            return None
        return self.findings.report(self._client, self._target, self._learned, in_order=not self._shuffle)

    def _learn_in_order(self, format: Format | None) -> bool:
        """Returns whether the user stopped it."""
        for name in self._names:
            with self._opened(name, format) as (source, runs), Bar(source.stream) as bar:
                # A pipe's runs are sent one by one; a file's are joined into requests.
                for group in by_block(runs) if source.pipe else [runs]:
                    self._send(self._parcels(group), bar)
                    if source.is_waiting:
                        self._collect_warnings()
                        self.findings.tell()
            if source.stopped:
                return True
        return False

    def _learn_shuffled(self, format: Format | None) -> bool:
        def parcels() -> Iterator[Parcel]:
            for name in self._names:
                with self._opened(name, format) as (source, runs):
                    bar.follow(source.stream)
                    for parcel in self._parcels(runs):
                        if self._first_parcel is not None and not parcel.goes_with(self._first_parcel):
                            raise ReadError(
                                f"it cannot be shuffled with {self._names[0]}; give tables with tables, and "
                                "other formats with their own kind"
                            )
                        bar.show(lambda: f"{self._readings[-1].n_rows:,} rows read for shuffling")
                        yield parcel

        with Bar() as bar:
            self._send(shuffled(parcels(), self._target.wanted.spec.seed), bar)
        return False

    @contextmanager
    def _opened(self, name: str, format: Format | None) -> Iterator[tuple[Source, Runs]]:
        target, first_row = self._target, self._readings[-1].n_rows if self._readings else 0
        reading = Reading(target.wanted.spec, self._options, labelled=True, n_rows=first_row)
        if self._first_parcel is None:
            target.wanted.follow(reading)
        self._readings.append(reading)
        self._first_rows.append(first_row)
        with (
            followed(name, follow=not self._shuffle) as source,
            closing(read_runs(source.stream, format, reading, name)) as runs,
        ):
            yield source, runs
        if len(self._names) > 1 and reading.n_rows == first_row:
            reading.warn("the file has no rows")
        self._collect_warnings()

    def _parcels(self, runs: Iterable[Rows | ReadError]) -> Iterator[Parcel]:
        for parcel, parsed in sound_rows(runs, self._readings[-1], self._on_bad_row):
            if self._first_parcel is None:
                self._target.prepare()
                self._first_parcel = Parcel(None, parcel.media_type, parcel.query)
            self.findings.advisor.watch(parsed.batch)
            self.findings.kinds.watch(parsed.batch)
            yield parcel

    def _send(self, parcels: Iterator[Parcel], bar: Bar) -> None:
        path = model_path(self._model, "update")
        for parcel, reply in replies(self._client, path, {}, parcels, self._on_bad_row):
            self._learned += reply["accepted"]
            row, line = parcel.places[-1].tolist()
            file, row = self._file_and_row(row)
            self._last_place = (f"line {line}" if line else f"row {row + 1}") + (
                f" of {name}" if (name := self._name(file)) else ""
            )
            self.findings.warn_of_many(reply["warnings"])
            bar.show(self._note, self._learned / self._readings[-1].n_rows if self._shuffle else None)

    def _on_bad_row(self, error: ReadError) -> None:
        if not self._skip_bad_rows:
            error.reason += SKIP_ADVICE
            raise error
        file, within = self._within_file(error)
        self.findings.skip(within, file, self._name(file))

    def _name(self, file: int) -> str:
        return self._names[file] if len(self._names) > 1 else ""

    def _file_and_row(self, row: int) -> tuple[int, int]:
        """The file's number, and the row within it."""
        file = bisect_right(self._first_rows, row) - 1
        return file, row - self._first_rows[file]

    def _within_file(self, error: _Error) -> tuple[int, _Error]:
        file, error = len(self._readings) - 1, copy(error)
        if error.row is not None:
            file, error.row = self._file_and_row(error.row)
        return file, error

    def _described(self, error: Exception) -> str:
        if not isinstance(error, InputError):
            return described(error, "")
        file, within = self._within_file(error)
        return described(within, self._name(file))

    def _collect_warnings(self) -> None:
        self.findings.note(self._readings[-1], self._name(len(self._readings) - 1))

    def _note(self) -> str:
        metrics = self._client.json("GET", model_path(self._model, "metrics"))
        return f"{self._learned:,} rows{quality_note(metrics)}"

    def _standing(self) -> str:
        through = f", up to and including {self._last_place}" if self._learned and not self._shuffle else ""
        return f"{self._learned:,} rows were learned{through}."
