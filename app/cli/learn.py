"""`sparsestream learn`."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli import flags
from app.cli.client import DEFAULT_URL, AsJson, Client, Url
from app.cli.terminal import print_json, warn


@flags.grouped
def learn(
    model: Annotated[str, typer.Argument(help="The model's name. A missing model is created.")],
    files: flags.Files,
    *,
    label: flags.Label = None,
    weight: flags.Weight = None,
    shuffle: Annotated[bool, typer.Option("--shuffle", help="Learn the rows in a random order.")] = False,
    skip_bad_rows: flags.SkipBadRows = False,
    dask: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="Shuffle and learn on a Dask cluster; local:N starts N workers here."
        ),
    ] = None,
    learner: Annotated[str | None, flags.new_model("The learner.", show_default="auto")] = None,
    fields: flags.Fields,
    positive: Annotated[
        str | None,
        flags.new_model("The class that matters, of two.", metavar="CLASS", show_default="the rarer"),
    ] = None,
    max_features: Annotated[
        int | None, flags.new_model("A hard budget of active features.", metavar="K")
    ] = None,
    max_groups: Annotated[int | None, flags.new_model("A hard budget of active groups.", metavar="K")] = None,
    spec_file: Annotated[
        Path | None,
        flags.new_model("A JSON spec, such as `tune` writes. Flags go on top.", "--spec", metavar="FILE"),
    ] = None,
    dialect: flags.Dialect,
    url: Url = DEFAULT_URL,
    as_json: AsJson = False,
) -> None:
    """Stream files of labelled rows into a model. A pipe is followed until it ends, or until Ctrl-C."""
    from app.cli.learning import Learning
    from app.cli.summary import print_summary
    from app.cli.target import Target, Wanted, read_spec_file
    from app.formats.cells import cell_label

    options = dialect.options(label, weight)
    given = {
        "learner": learner,
        "task": fields.task,
        "positive": positive and cell_label(positive),
        "max_features": max_features,
        "max_groups": max_groups,
    }
    asked = read_spec_file(spec_file) if spec_file else {}
    asked |= {key: value for key, value in given.items() if value is not None}
    with Client(url) as client:
        target = Target(client, model, Wanted(asked, fields.columns))
        if dask is None:
            learning = Learning(client, target, options, shuffle=shuffle, skip_bad_rows=skip_bad_rows)
            report, findings = learning.run(files, dialect.format), learning.findings
        else:
            from app.cli.backfill.learning import ClusterLearning

            shared = ClusterLearning(client, target, options, dask, skip_bad_rows=skip_bad_rows)
            report, findings = shared.run(files, dialect.format), shared.findings
    if report is None:
        warn("stopped before any row had come")
    elif as_json:
        print_json(report)
    else:
        print_summary(report)
        findings.tell()
