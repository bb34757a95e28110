"""One run of `predict`, and its two kinds of output."""

import heapq
import json
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from functools import cache
from typing import Any

from app.cli.client import Client, CommandError, ServiceError, model_path
from app.cli.following import followed
from app.cli.sending import by_block, replies, sound_rows, stored_spec
from app.cli.terminal import printable, warn
from app.formats.errors import ReadError
from app.formats.options import Format, ReadOptions
from app.formats.readers import read_runs
from app.formats.rows import Learned, Reading, Rows
from learners.errors import quoted
from learners.features.labels import label_text
from learners.features.names import positional_width
from learners.features.values import NUMBER
from learners.results import Label

_BAD_ROWS_LISTED = 20
_MOST_FIELDS = 10_000
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


class Predicting:
    def __init__(
        self,
        client: Client,
        model: str,
        options: ReadOptions,
        explain: bool,
        threshold: float | None,
        skip_bad_rows: bool,
    ) -> None:
        self._client, self._path, self._skip_bad_rows = client, model_path(model, "predict"), skip_bad_rows
        description = client.json("GET", model_path(model))
        if not description["samples_seen"]:
            warn(f"the model {quoted(model)} has learned nothing yet, so its predictions are empty")
        spec = description["spec"]
        self.classes: list[Label] = description["classes"] if spec["params"]["loss"] == "logistic" else []
        """Those that have probabilities."""
        learned = cache(lambda: Learned(_width(client, model, spec["ignore"]), description["classes"]))
        self._reading = Reading(stored_spec(spec), options, labelled=False, learned=learned)
        # Whichever worker answers knows all that the model had learned when the command began.
        self._query = {"min_version": description["version"], "explain": explain}
        if threshold is not None:
            self._query["threshold"] = threshold
        self._bad_rows: list[tuple[int, str]] = []
        self._skipped = 0

    def run(self, name: str, format: Format | None) -> Iterator[dict[str, Any]]:
        """A prediction for each row; an empty one, with an `error`, for a bad row that is skipped."""
        reading = self._reading
        warnings: Counter[str] = Counter()
        told: set[str] = set()
        with (
            followed(name) as source,
            closing(read_runs(source.stream, format, reading, name)) as runs,
        ):
            # A pipe's runs are answered one by one; a file's are joined into requests.
            for group in by_block(runs) if source.pipe else [runs]:
                for prediction in self._predictions(group):
                    warnings.update(prediction.get("warnings", ()))
                    yield prediction
                sys.stdout.flush()
                for warning in (*reading.warnings, *warnings) if source.is_waiting else ():
                    if warning not in told:
                        told.add(warning)
                        warn(warning)
        if not (reading.n_rows or source.stopped):
            raise CommandError("the file has no rows")
        for warning in reading.warnings:
            if warning not in told:
                warn(warning)
        for warning, count in warnings.items():
            warn(f"{count:,} of {reading.n_rows:,} rows: {warning}")
        if self._skipped:
            warn(f"{self._skipped:,} of {self._reading.n_rows:,} rows were bad and have an empty prediction")

    def _predictions(self, runs: Iterable[Rows | ReadError]) -> Iterator[dict[str, Any]]:
        parcels = (parcel for parcel, _ in sound_rows(runs, self._reading, self._on_bad_row))
        for parcel, reply in replies(self._client, self._path, self._query, parcels, self._on_bad_row):
            for row, prediction in zip(parcel.row_numbers.tolist(), reply["predictions"], strict=True):
                yield from self._bad_rows_before(row)
                yield prediction
        yield from self._bad_rows_before(self._reading.n_rows)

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


def _width(client: Client, model: str, ignored: list[str]) -> int:
    """How many columns without names the model has learned from; 0 if that is not so, or cannot be told."""
    try:
        known = client.json("GET", model_path(model, "sparsity"), params={"limit": _MOST_FIELDS})
    except ServiceError as error:
        if error.problem.get("code") != "predict_only":
            raise
        inputs = client.json("GET", f"/v2/models/{model}")["inputs"]
        return sum(inputs[0]["shape"][1:]) if inputs else 0
    if len(known["active"]) < known["n_active"] or len(known["unused_fields"]) < known["n_unused_fields"]:
        return 0
    active = [field for item in known["active"] for field in item.get("fields") or [item["field"]]]
    return positional_width([*active, *known["unused_fields"], *ignored])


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
