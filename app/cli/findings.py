"""What `learn` notices as it reads, and its report."""

from typing import Any

from app.cli.client import Client, explained, model_path
from app.cli.summary import FieldKinds
from app.cli.target import Target
from app.cli.terminal import warn
from app.formats.advice import Advisor, without_repeats
from app.formats.errors import ReadError
from app.formats.rows import Reading
from learners.errors import quoted
from learners.features.nesting import enclosing

SKIP_ADVICE = " (--skip-bad-rows goes on past such rows)"

_BAD_ROWS_LISTED = 20
_MOST_WARNINGS = 30
_TOP_FEATURES = 10


class Findings:
    """A file's `name` is empty where it is the only one."""

    def __init__(self) -> None:
        self.advisor, self.kinds = Advisor(), FieldKinds()
        self._skipped = 0
        self._bad_rows: dict[tuple[int, int], dict[str, Any]] = {}
        """By the file's number and the row."""
        self._warnings: dict[str, None] = {}
        self._told: set[str] = set()
        self._layout: dict[str, str | bool] = {}
        self._dates: set[str] = set()

    def warn(self, warning: str) -> None:
        self._warnings[warning] = None

    def warn_of_many(self, warnings: list[str]) -> None:
        """For those that could go on and on."""
        for warning in warnings:
            if len(self._warnings) < _MOST_WARNINGS:
                self.warn(warning)

    def note(self, reading: Reading, name: str) -> None:
        self._layout = self._layout or reading.layout
        self._dates |= reading.spelling.date_fields
        for warning in reading.warnings:
            self.warn(f"{name}: {warning}" if name else warning)

    def skip(self, error: ReadError, file: int, name: str) -> None:
        """The error's row counts within its file."""
        self._skipped += 1
        row = error.row or 0
        place = {"row": row + 1, "line": error.line, "field": error.field} | ({"file": name} if name else {})
        self._list({(file, row): place | {"detail": described(error, name)}})

    def join(self, later: "Findings") -> None:
        """Take in what was found in a later part of the input."""
        self.kinds.join(later.kinds)
        self._skipped += later._skipped
        self._list(later._bad_rows)
        self.warn_of_many(list(later._warnings))
        self._layout = self._layout or later._layout
        self._dates |= later._dates

    def why_no_rows(self) -> str:
        return next((str(row["detail"]) for row in self._bad_rows.values()), "the file has no rows")

    def tell(self) -> None:
        """Print the bad rows and the warnings that have not been printed yet."""
        for warning in (*(f"skipped {row['detail']}" for row in self._bad_rows.values()), *self._warnings):
            if warning not in self._told:
                self._told.add(warning)
                warn(warning)

    def report(self, client: Client, target: Target, n_rows: int, *, in_order: bool) -> dict[str, Any]:
        model, spec = target.name, target.wanted.spec
        description = client.json("GET", model_path(model))
        for warning in self.advisor.warnings(self._dates, in_order=in_order):
            self.warn(warning)
        columns = self.kinds.by_kind(self._dates, spec.ignore)
        seen = {
            name for fields in columns.values() for field in fields for name in (field, *enclosing(field))
        }
        for field in (*spec.text, *spec.categorical):
            if field not in seen:
                self.warn(f"the spec lists the field {quoted(field)}, which no row of the file has")
        self._warnings = dict.fromkeys(without_repeats(self._warnings))
        sparsity = client.json("GET", model_path(model, "sparsity"), params={"limit": _TOP_FEATURES})
        return {
            "model": model,
            "created": target.created,
            "rows": n_rows,
            "skipped": self._skipped,
            "bad_rows": list(self._bad_rows.values()),
            "layout": self._layout,
            "columns": columns,
            **{
                key: description[key] for key in ("spec", "samples_seen", "classes", "n_features", "n_active")
            },
            "health": description.get("health", []),
            "metrics": client.json("GET", model_path(model, "metrics")),
            "top_features": sparsity["active"],
            "warnings": list(self._warnings),
        }

    def _list(self, bad_rows: dict[tuple[int, int], dict[str, Any]]) -> None:
        if room := _BAD_ROWS_LISTED - len(self._bad_rows):
            listed = self._bad_rows | dict(list(bad_rows.items())[:room])
            self._bad_rows = {place: listed[place] for place in sorted(listed)}


def described(error: Exception, name: str) -> str:
    """With its file, and with the library's advice in the words of the command line."""
    text = explained(error).replace('create the model with "task": "regression"', "give --task regression")
    return f"{name}: {text}" if name else text
