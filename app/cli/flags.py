"""The arguments of commands that read a file."""

import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass, is_dataclass
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer.core import TyperCommand

if TYPE_CHECKING:
    from app.formats.options import ReadOptions

NEW_MODEL = "A new model's spec"
_READING = "Reading the file (needed only where it is ambiguous)"


def _reading(help: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel=_READING, show_default=False)


def new_model(help: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=help, rich_help_panel=NEW_MODEL, **more)


def _columns(help: str) -> Any:
    return new_model(f"{help} Repeat it, or list columns with commas.", metavar="COL")


_FILE = (
    "CSV, xlsx, JSON, NDJSON, libsvm, ARFF, VW, Arrow or Parquet, gzip and zip allowed; - is standard input."
)
File = Annotated[str, typer.Argument(help=_FILE)]
Files = Annotated[list[str], typer.Argument(help=_FILE, metavar="FILE...")]
Label = Annotated[
    str | None, typer.Option(metavar="COL", help="The target: a name, first or last.", show_default="label")
]
Weight = Annotated[str | None, typer.Option(metavar="COL", help="The column of sample weights.")]
SkipBadRows = Annotated[bool, typer.Option("--skip-bad-rows", help="Report bad rows instead of stopping.")]


@dataclass(frozen=True)
class Fields:
    """What a new model's target and fields mean."""

    task: Annotated[
        Literal["classification", "regression"] | None,
        new_model("classification or regression.", metavar="TASK", show_default="classification"),
    ] = None
    text: Annotated[list[str] | None, _columns("A column to split into words.")] = None
    categorical: Annotated[list[str] | None, _columns("A column whose every value is a category.")] = None
    ignore: Annotated[list[str] | None, _columns("A column to drop.")] = None

    @property
    def columns(self) -> dict[str, list[str]]:
        return {"text": self.text or [], "categorical": self.categorical or [], "ignore": self.ignore or []}


@dataclass(frozen=True)
class Dialect:
    """How a file is to be read."""

    format: Annotated[
        Literal["json", "ndjson", "csv", "tsv", "libsvm", "arrow", "parquet", "xlsx", "arff", "vw"] | None,
        _reading("The file's format.", metavar="NAME"),
    ] = None
    sheet: Annotated[str | None, _reading("A workbook's sheet, by name or by number from 1.")] = None
    delimiter: Annotated[str | None, _reading("comma, semicolon, tab, pipe, space or a character.")] = None
    header: Annotated[
        bool | None, _reading("Whether the first row names the columns.", "--header/--no-header")
    ] = None
    encoding: Annotated[str | None, _reading("The text encoding, such as cp1250.")] = None
    decimal: Annotated[str | None, _reading("The decimal mark in 1,234.", metavar="point|comma")] = None
    date_order: Annotated[str | None, _reading("The order in 01/02/2024.", metavar="dmy|mdy|ymd")] = None

    def options(self, label: str | None, weight: str | None = None) -> "ReadOptions":
        from app.formats.options import ReadOptions

        given = {key: value for key, value in asdict(self).items() if key != "format"}
        return ReadOptions.parse({"label": label, "weight": weight, **given})


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Lets a command take a dataclass of flags as one argument. Typer sees each flag by itself."""
    parameters = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: found.annotation for name, found in parameters.items() if is_dataclass(found.annotation)
    }
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @wraps(command)
    def run(**flags: Any) -> None:
        for name, group in groups.items():
            flags[name] = group(**{member: flags.pop(member) for member in members[name]})
        command(**flags)

    flat = [
        flag.replace(kind=flag.KEYWORD_ONLY)
        for name in parameters
        for flag in (members[name].values() if name in members else [parameters[name]])
    ]
    run.__annotations__ = {flag.name: flag.annotation for flag in flat}
    vars(run)["__signature__"] = inspect.Signature(flat)
    return run


class ListsLearners(TyperCommand):
    """Names the learners in the help of `--learner`. Only a request for help waits for their import."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        from learners.registry import LEARNERS

        for parameter in self.params:
            if parameter.name == "learner":
                vars(parameter)["help"] = f"One of {', '.join(LEARNERS)}."
        super().format_help(ctx, formatter)
