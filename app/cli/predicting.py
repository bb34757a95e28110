"""One run of `predict`, and its two kinds of output."""

import heapq
import json
import re
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from app.cli.client import Client, CommandError, model_path
from app.cli.sending import replies, sound_rows, stored_spec
from app.cli.terminal import printable, warn
from app.formats.errors import ReadError
from app.formats.files import file_runs, open_file
from app.formats.options import ReadOptions
from app.formats.readers import Format
from app.formats.rows import Reading
from learners.errors import quoted
from learners.features.labels import label_text
from learners.features.values import NUMBER
from learners.results import Label

_BAD_ROWS_LISTED = 20
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


class Predicting:
    def __init__(
        self, client: Client, model: str, options: ReadOptions, explain: bool, skip_bad_rows: bool
    ) -> None:
        self._client, self._path, self._skip_bad_rows = client, model_path(model, "predict"), skip_bad_rows
        description = client.json("GET", model_path(model))
        if not description["samples_seen"]:
            warn(f"the model {quoted(model)} has learned nothing yet, so its predictions are empty")
        spec = description["spec"]
        self.classes: list[Label] = description["classes"] if spec["params"]["loss"] == "logistic" else []
        """Those that have probabilities."""
        self._reading = Reading(stored_spec(spec), options, labelled=False)
        # Whichever worker answers knows all that the model had learned when the command began.
        self._query = {"min_version": description["version"], "explain": explain}
        self._bad_rows: list[tuple[int, str]] = []
        self._skipped = 0

    def run(self, name: str, format: Format | None) -> Iterator[dict[str, Any]]:
        """A prediction for each row; an empty one, with an `error`, for a bad row that is skipped."""
        warnings: Counter[str] = Counter()
        with open_file(name) as file:
            runs = file_runs(file, name, self._reading, format)
            parcels = (parcel for parcel, _ in sound_rows(runs, self._reading, self._on_bad_row))
            for parcel, reply in replies(self._client, self._path, self._query, parcels, self._on_bad_row):
                for row, prediction in zip(parcel.row_numbers.tolist(), reply["predictions"], strict=True):
                    yield from self._bad_rows_before(row)
                    warnings.update(prediction.get("warnings", ()))
                    yield prediction
        yield from self._bad_rows_before(self._reading.n_rows)
        if not self._reading.n_rows:
            raise CommandError("the file has no rows")
        for warning in self._reading.warnings:
            warn(warning)
        for warning, count in warnings.items():
            warn(f"{count:,} of {self._reading.n_rows:,} rows: {warning}")
        if self._skipped:
            warn(f"{self._skipped:,} of {self._reading.n_rows:,} rows were bad and have an empty prediction")

    def _on_bad_row(self, error: ReadError) -> None:
        if not self._skip_bad_rows:
            raise CommandError(f"{error} (--skip-bad-rows goes on past such rows)")
        self._skipped += 1
        if self._skipped <= _BAD_ROWS_LISTED:
            warn(f"skipped {error}")
        heapq.heappush(self._bad_rows, (error.row or 0, str(error)))

    def _bad_rows_before(self, row: int) -> Iterator[dict[str, Any]]:
        while self._bad_rows and self._bad_rows[0][0] < row:
            yield {"prediction": None, "probabilities": None, "error": heapq.heappop(self._bad_rows)[1]}


def write_json_line(prediction: dict[str, Any]) -> None:
    print(json.dumps(prediction))


class CsvWriter:
    """The prediction, then each class's probability."""

    def __init__(self, classes: Sequence[Label]) -> None:
        self._classes = [label_text(label) for label in classes]
        self._in_terminal = sys.stdout.isatty()
        self._header = ",".join(["prediction", *(self._cell(f"p_{name}") for name in self._classes)]) + "\n"

    def write(self, prediction: dict[str, Any]) -> None:
        label, chances = prediction["prediction"], prediction["probabilities"] or {}
        cells = ['""' if label is None else self._cell(label_text(label))]
        cells += [str(chances.get(name, "")) for name in self._classes]
        sys.stdout.write(f"{self._header}{','.join(cells)}\n")
        self._header = ""

    def _cell(self, text: str) -> str:
        # A spreadsheet runs what starts with one of these signs, unless an apostrophe comes first.
        if text.startswith(("=", "+", "-", "@")) and not NUMBER.fullmatch(text):
            text = f"'{text}"
        if self._in_terminal:
            text = printable(text)
        return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text
