"""`sparsestream learn`."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli import flags
from app.cli.client import DEFAULT_URL, AsJson, Client, Url
from app.cli.terminal import print_json, warn


def learn(
    model: Annotated[str, typer.Argument(help="The model's name. A missing model is created.")],
    file: flags.File,
    label: flags.Label = None,
    weight: flags.Weight = None,
    shuffle: Annotated[bool, typer.Option("--shuffle", help="Learn the rows in a random order.")] = False,
    skip_bad_rows: flags.SkipBadRows = False,
    learner: Annotated[
        str | None,
        flags.new_model("auto, reweighted-rda, l1-rda, pegasos, sdca or sparse-group.", show_default="auto"),
    ] = None,
    task: flags.Task = None,
    max_features: Annotated[
        int | None, flags.new_model("A hard budget of active features.", metavar="K")
    ] = None,
    text: flags.Text = None,
    categorical: flags.Categorical = None,
    ignore: flags.Ignore = None,
    spec_file: Annotated[
        Path | None,
        flags.new_model("A JSON spec, such as `tune` writes. Flags go on top.", "--spec", metavar="FILE"),
    ] = None,
    format: flags.Format = None,
    delimiter: flags.Delimiter = None,
    header: flags.Header = None,
    encoding: flags.Encoding = None,
    decimal: flags.Decimal = None,
    date_order: flags.DateOrder = None,
    url: Url = DEFAULT_URL,
    as_json: AsJson = False,
) -> None:
    """Stream a file of labelled rows into a model."""
    from app.cli.learning import Learning
    from app.cli.summary import print_summary
    from app.cli.target import Target, Wanted, read_spec_file
    from app.formats.options import ReadOptions

    options = ReadOptions.parse(
        {
            "label": label,
            "weight": weight,
            "delimiter": delimiter,
            "header": header,
            "encoding": encoding,
            "decimal": decimal,
            "date_order": date_order,
        }
    )
    given = {"learner": learner, "task": task, "max_features": max_features}
    asked = read_spec_file(spec_file) if spec_file else {}
    asked |= {key: value for key, value in given.items() if value is not None}
    columns = {"text": text or [], "categorical": categorical or [], "ignore": ignore or []}
    with Client(url) as client:
        target = Target(client, model, Wanted(asked, columns))
        learning = Learning(client, target, options, shuffle=shuffle, skip_bad_rows=skip_bad_rows)
        report = learning.run(file, format)
    if as_json:
        print_json(report)
        return
    print_summary(report)
    for bad_row in report["bad_rows"]:
        warn(f"skipped {bad_row['detail']}")
    for warning in report["warnings"]:
        warn(warning)
