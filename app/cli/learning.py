"""One run of `learn`: read, check, perhaps shuffle, send, and report."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from app.cli.client import Client, CommandError, model_path
from app.cli.parcels import Parcel
from app.cli.progress import Bar
from app.cli.sending import replies, sound_rows
from app.cli.shuffle import shuffled
from app.cli.summary import FieldKinds, metric_phrases
from app.cli.target import Target
from app.formats.advice import Advisor
from app.formats.errors import ReadError
from app.formats.files import file_runs, open_file
from app.formats.options import ReadOptions
from app.formats.readers import Format
from app.formats.rows import Reading, Runs
from learners.errors import InputError, quoted

_BAD_ROWS_LISTED = 20
_MOST_WARNINGS = 30
_TOP_FEATURES = 10


class Learning:
    def __init__(
        self, client: Client, target: Target, options: ReadOptions, *, shuffle: bool, skip_bad_rows: bool
    ) -> None:
        self._client, self._model, self._target = client, target.name, target
        self._shuffle, self._skip_bad_rows = shuffle, skip_bad_rows
        self._reading = Reading(target.spec, options, labelled=True, adapt=target.adapt)
        self._advisor, self._kinds = Advisor(), FieldKinds()
        self._learned = self._skipped = 0
        self._bad_rows: list[ReadError] = []
        self._last_place = ""

    def run(self, name: str, format: Format | None) -> dict[str, Any]:
        """Learn from the file, and return the report."""
        with open_file(name) as file:
            try:
                with Bar(file) as bar:
                    self._send(self._parcels(file_runs(file, name, self._reading, format), bar), bar)
                if not self._learned:
                    raise self._bad_rows[0] if self._bad_rows else ReadError("the file has no rows")
            except (InputError, CommandError) as error:
                with suppress(CommandError):
                    if not self._learned:
                        self._target.discard_if_unused()
                raise CommandError(f"{_described(error)}. {self._standing()}") from None
            except KeyboardInterrupt:
                raise CommandError(
                    f"interrupted. {self._standing()} A request under way may add more."
                ) from None
        return self._report()

    def _parcels(self, runs: Runs, bar: Bar) -> Iterator[Parcel]:
        prepared = False
        for parcel, parsed in sound_rows(runs, self._reading, self._on_bad_row):
            if not prepared:
                self._target.prepare()
                prepared = True
            self._advisor.watch(parsed.batch)
            self._kinds.watch(parsed.batch)
            if self._shuffle:
                bar.show(lambda: f"{self._reading.n_rows:,} rows read for shuffling")
            yield parcel

    def _send(self, parcels: Iterator[Parcel], bar: Bar) -> None:
        if self._shuffle:
            parcels = shuffled(parcels, self._reading.spec.seed)
        path = model_path(self._model, "update")
        for parcel, reply in replies(self._client, path, {}, parcels, self._on_bad_row):
            self._learned += reply["accepted"]
            row, line = parcel.places[-1].tolist()
            self._last_place = f"line {line}" if line else f"row {row + 1}"
            for warning in reply["warnings"]:
                if len(self._reading.warnings) < _MOST_WARNINGS:
                    self._reading.warn(warning)
            bar.show(self._note, self._learned / self._reading.n_rows if self._shuffle else None)

    def _on_bad_row(self, error: ReadError) -> None:
        if not self._skip_bad_rows:
            error.reason += " (--skip-bad-rows goes on past such rows)"
            raise error
        self._skipped += 1
        if len(self._bad_rows) < _BAD_ROWS_LISTED:
            self._bad_rows.append(error)

    def _note(self) -> str:
        recent = self._client.json("GET", model_path(self._model, "metrics"))["recent"]
        return ", recent ".join([f"{self._learned:,} rows", *metric_phrases(recent)[:1]])

    def _standing(self) -> str:
        through = f", up to and including {self._last_place}" if self._learned and not self._shuffle else ""
        return f"{self._learned:,} rows were learned{through}."

    def _report(self) -> dict[str, Any]:
        reading, client = self._reading, self._client
        description = client.json("GET", model_path(self._model))
        dates = reading.spelling.date_fields
        for warning in self._advisor.warnings(dates, in_order=not self._shuffle):
            reading.warn(warning)
        for field in (*reading.spec.text, *reading.spec.categorical):
            if field not in self._kinds:
                reading.warn(f"the spec lists the field {quoted(field)}, which no row of the file has")
        sparsity = client.json("GET", model_path(self._model, "sparsity"), params={"limit": _TOP_FEATURES})
        return {
            "model": self._model,
            "created": self._target.created,
            "rows": self._learned,
            "skipped": self._skipped,
            "bad_rows": [
                {
                    "row": (error.row or 0) + 1,
                    "line": error.line,
                    "field": error.field,
                    "detail": _described(error),
                }
                for error in sorted(self._bad_rows, key=lambda error: error.row or 0)
            ],
            "layout": reading.layout,
            "columns": self._kinds.by_kind(dates, reading.spec.ignore),
            **{key: description[key] for key in ("samples_seen", "classes", "n_features", "n_active")},
            "metrics": client.json("GET", model_path(self._model, "metrics")),
            "top_features": sparsity["active"],
            "warnings": reading.warnings,
        }


def _described(error: Exception) -> str:
    """The library's advice, in the words of the command line."""
    return str(error).replace('create the model with "task": "regression"', "give --task regression")
