"""The arguments of commands that read a file."""

from typing import Annotated, Any, Literal

import typer

NEW_MODEL = "A new model's spec"
_READING = "Reading the file (needed only where it is ambiguous)"


def _reading(help: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel=_READING, show_default=False)


def new_model(help: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=help, rich_help_panel=NEW_MODEL, **more)


def _columns(help: str) -> Any:
    return new_model(f"{help} Repeat it, or list columns with commas.", metavar="COL")


File = Annotated[
    str,
    typer.Argument(help="CSV, JSON, NDJSON, libsvm, Arrow or Parquet, gzip allowed; - is standard input."),
]
Label = Annotated[
    str | None, typer.Option(metavar="COL", help="The target: a name, first or last.", show_default="label")
]
Weight = Annotated[str | None, typer.Option(metavar="COL", help="The column of sample weights.")]
SkipBadRows = Annotated[bool, typer.Option("--skip-bad-rows", help="Report bad rows instead of stopping.")]
Task = Annotated[
    Literal["classification", "regression"] | None,
    new_model("classification or regression.", metavar="TASK", show_default="classification"),
]
Text = Annotated[list[str] | None, _columns("A column to split into words.")]
Categorical = Annotated[list[str] | None, _columns("A column whose every value is a category.")]
Ignore = Annotated[list[str] | None, _columns("A column to drop.")]

Format = Annotated[
    Literal["json", "ndjson", "csv", "tsv", "libsvm", "arrow", "parquet"] | None,
    _reading("The file's format.", metavar="NAME"),
]
Delimiter = Annotated[str | None, _reading("comma, semicolon, tab, pipe, space or a character.")]
Header = Annotated[bool | None, _reading("Whether the first row names the columns.", "--header/--no-header")]
Encoding = Annotated[str | None, _reading("The text encoding, such as cp1250.")]
Decimal = Annotated[str | None, _reading("The decimal mark in 1,234.", metavar="point|comma")]
DateOrder = Annotated[str | None, _reading("The order in 01/02/2024.", metavar="dmy|mdy|ymd")]
