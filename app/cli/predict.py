"""`sparsestream predict`."""

from typing import Annotated

import typer

from app.cli import flags
from app.cli.client import DEFAULT_URL, Client, Url


@flags.grouped
def predict(
    model: Annotated[str, typer.Argument(help="The model's name.")],
    file: flags.File,
    *,
    label: Annotated[
        str | None,
        typer.Option(
            metavar="COL", help="A target to leave out: a name, first or last.", show_default="label"
        ),
    ] = None,
    explain: Annotated[
        bool, typer.Option("--explain", help="Add each feature's contribution. Implies --json.")
    ] = False,
    threshold: Annotated[
        float | None,
        typer.Option(min=0, max=1, metavar="T", help="Predict the positive class from a chance of T."),
    ] = None,
    skip_bad_rows: flags.SkipBadRows = False,
    dialect: flags.Dialect,
    url: Url = DEFAULT_URL,
    as_json: Annotated[bool, typer.Option("--json", help="Write JSON lines instead of CSV.")] = False,
) -> None:
    """Write a prediction for each row of a file, in order. A pipe is answered line by line."""
    from app.cli.predicting import CsvWriter, Predicting, write_json_line

    options = dialect.options(label)
    with Client(url) as client:
        predicting = Predicting(client, model, options, explain, threshold, skip_bad_rows)
        write = write_json_line if as_json or explain else CsvWriter(predicting.classes).write
        for prediction in predicting.run(file, dialect.format):
            write(prediction)
