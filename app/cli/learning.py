"""One run of `learn`: read, check, perhaps shuffle, send, and report."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from copy import copy
from pathlib import Path
from typing import Any

from app.cli.client import Client, CommandError, ServiceError, explained, model_path
from app.cli.following import Source, followed
from app.cli.parcels import Parcel
from app.cli.progress import Bar
from app.cli.sending import by_block, replies, sound_rows
from app.cli.shuffle import shuffled
from app.cli.summary import FieldKinds, quality_note
from app.cli.target import Target
from app.cli.terminal import warn
from app.formats.advice import Advisor, without_repeats
from app.formats.errors import ReadError
from app.formats.options import Format, ReadOptions
from app.formats.readers import read_runs
from app.formats.rows import Reading, Rows, Runs
from learners.errors import InputError, quoted
from learners.features.nesting import enclosing

_BAD_ROWS_LISTED = 20
_MOST_WARNINGS = 30
_TOP_FEATURES = 10


class Learning:
    def __init__(
        self, client: Client, target: Target, options: ReadOptions, *, shuffle: bool, skip_bad_rows: bool
    ) -> None:
        self._client, self._model, self._target = client, target.name, target
        self._shuffle, self._skip_bad_rows = shuffle, skip_bad_rows
        self._options = options
        self._advisor, self._kinds = Advisor(), FieldKinds()
        self._learned = self._skipped = 0
        self._bad_rows: list[dict[str, Any]] = []
        self._warnings: list[str] = []
        self._told: set[str] = set()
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
                raise CommandError(self._bad_rows[0]["detail"] if self._bad_rows else "the file has no rows")
        except (InputError, CommandError, ServiceError) as error:
            with suppress(ServiceError):
                if not self._learned:
                    self._target.discard_if_unused()
            raise CommandError(f"{self._described(error)}. {self._standing()}") from None
        except KeyboardInterrupt:
            raise CommandError(f"interrupted. {self._standing()} A request under way may add more.") from None
        if stopped:
            self._warn(f"stopped before the input had ended. {self._standing()}")
        return self._report() if self._learned else None

    def tell(self) -> None:
        """Print the bad rows and the warnings that have not been printed yet."""
        for warning in (*(f"skipped {row['detail']}" for row in self._bad_rows), *self._warnings):
            if warning not in self._told:
                self._told.add(warning)
                warn(warning)

    def _learn_in_order(self, format: Format | None) -> bool:
        """Returns whether the user stopped it."""
        for name in self._names:
            with self._opened(name, format) as (source, runs), Bar(source.stream) as bar:
                # A pipe's runs are sent one by one; a file's are joined into requests.
                for group in by_block(runs) if source.pipe else [runs]:
                    self._send(self._parcels(group), bar)
                    if source.is_waiting:
                        self._collect_warnings()
                        self.tell()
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
            self._send(shuffled(parcels(), self._target.spec.seed), bar)
        return False

    @contextmanager
    def _opened(self, name: str, format: Format | None) -> Iterator[tuple[Source, Runs]]:
        target, first_row = self._target, self._readings[-1].n_rows if self._readings else 0
        reading = Reading(target.spec, self._options, labelled=True, n_rows=first_row)
        if self._first_parcel is None:
            reading.adapt, reading.declare = target.adapt, None if target.exists else target.declare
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
            self._advisor.watch(parsed.batch)
            self._kinds.watch(parsed.batch)
            yield parcel

    def _send(self, parcels: Iterator[Parcel], bar: Bar) -> None:
        path = model_path(self._model, "update")
        for parcel, reply in replies(self._client, path, {}, parcels, self._on_bad_row):
            self._learned += reply["accepted"]
            row, line = parcel.places[-1].tolist()
            name, row = self._file_and_row(row)
            self._last_place = (f"line {line}" if line else f"row {row + 1}") + (
                f" of {name}" if name else ""
            )
            for warning in reply["warnings"]:
                if len(self._warnings) < _MOST_WARNINGS:
                    self._warn(warning)
            bar.show(self._note, self._learned / self._readings[-1].n_rows if self._shuffle else None)

    def _on_bad_row(self, error: ReadError) -> None:
        if not self._skip_bad_rows:
            error.reason += " (--skip-bad-rows goes on past such rows)"
            raise error
        self._skipped += 1
        if len(self._bad_rows) < _BAD_ROWS_LISTED:
            name, row = self._file_and_row(error.row or 0)
            place = {"row": row + 1, "line": error.line, "field": error.field} | (
                {"file": name} if name else {}
            )
            self._bad_rows.append(place | {"detail": self._described(error)})
            self._bad_rows.sort(key=lambda bad: (self._names.index(bad["file"]) if name else 0, bad["row"]))

    def _file_and_row(self, row: int) -> tuple[str, int]:
        """The file, if there are several, and the row within it."""
        number = bisect_right(self._first_rows, row) - 1
        return self._names[number] if len(self._names) > 1 else "", row - self._first_rows[number]

    def _described(self, error: Exception) -> str:
        """With its file, and with the library's advice in the words of the command line."""
        name = ""
        if isinstance(error, InputError):
            error = copy(error)
            if error.row is not None:
                name, error.row = self._file_and_row(error.row)
            elif len(self._names) > 1:
                name = self._names[len(self._readings) - 1]
        text = explained(error).replace(
            'create the model with "task": "regression"', "give --task regression"
        )
        return f"{name}: {text}" if name else text

    def _warn(self, warning: str) -> None:
        if warning not in self._warnings:
            self._warnings.append(warning)

    def _collect_warnings(self) -> None:
        name = self._names[len(self._readings) - 1]
        for warning in self._readings[-1].warnings:
            self._warn(f"{name}: {warning}" if len(self._names) > 1 else warning)

    def _note(self) -> str:
        metrics = self._client.json("GET", model_path(self._model, "metrics"))
        return f"{self._learned:,} rows{quality_note(metrics)}"

    def _standing(self) -> str:
        through = f", up to and including {self._last_place}" if self._learned and not self._shuffle else ""
        return f"{self._learned:,} rows were learned{through}."

    def _report(self) -> dict[str, Any]:
        reading, client = self._readings[0], self._client
        description = client.json("GET", model_path(self._model))
        dates = {field for each in self._readings for field in each.spelling.date_fields}
        for warning in self._advisor.warnings(dates, in_order=not self._shuffle):
            self._warn(warning)
        columns = self._kinds.by_kind(dates, reading.spec.ignore)
        seen = {
            name for fields in columns.values() for field in fields for name in (field, *enclosing(field))
        }
        for field in (*reading.spec.text, *reading.spec.categorical):
            if field not in seen:
                self._warn(f"the spec lists the field {quoted(field)}, which no row of the file has")
        self._warnings = without_repeats(self._warnings)
        sparsity = client.json("GET", model_path(self._model, "sparsity"), params={"limit": _TOP_FEATURES})
        return {
            "model": self._model,
            "created": self._target.created,
            "rows": self._learned,
            "skipped": self._skipped,
            "bad_rows": self._bad_rows,
            "layout": reading.layout,
            "columns": columns,
            **{
                key: description[key] for key in ("spec", "samples_seen", "classes", "n_features", "n_active")
            },
            "health": description.get("health", []),
            "metrics": client.json("GET", model_path(self._model, "metrics")),
            "top_features": sparsity["active"],
            "warnings": self._warnings,
        }
