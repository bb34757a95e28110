"""`sparsestream predict`."""

from typing import Annotated

import typer

from app.cli import flags
from app.cli.client import DEFAULT_URL, Client, Url


def predict(
    model: Annotated[str, typer.Argument(help="The model's name.")],
    file: flags.File,
    label: Annotated[
        str | None,
        typer.Option(
            metavar="COL", help="A target to leave out: a name, first or last.", show_default="label"
        ),
    ] = None,
    explain: Annotated[
        bool, typer.Option("--explain", help="Add each feature's contribution. Implies --json.")
    ] = False,
    skip_bad_rows: flags.SkipBadRows = False,
    format: flags.Format = None,
    delimiter: flags.Delimiter = None,
    header: flags.Header = None,
    encoding: flags.Encoding = None,
    decimal: flags.Decimal = None,
    date_order: flags.DateOrder = None,
    url: Url = DEFAULT_URL,
    as_json: Annotated[bool, typer.Option("--json", help="Write JSON lines instead of CSV.")] = False,
) -> None:
    """Write a prediction for each row of a file, in order."""
    from app.cli.predicting import CsvWriter, Predicting, write_json_line
    from app.formats.options import ReadOptions

    options = ReadOptions.parse(
        {
            "label": label,
            "delimiter": delimiter,
            "header": header,
            "encoding": encoding,
            "decimal": decimal,
            "date_order": date_order,
        }
    )
    with Client(url) as client:
        predicting = Predicting(client, model, options, explain, skip_bad_rows)
        write = write_json_line if as_json or explain else CsvWriter(predicting.classes).write
        for prediction in predicting.run(file, format):
            write(prediction)
