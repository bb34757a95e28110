"""`sparsestream tune`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from app.cli import flags
from app.cli.client import AsJson
from app.cli.terminal import print_json, print_table, warn

if TYPE_CHECKING:
    from learners.features.batch import Batch
    from learners.spec import Spec


def tune(
    file: flags.File,
    label: flags.Label = None,
    weight: flags.Weight = None,
    sparsity: Annotated[
        float, typer.Option(min=0, max=1, help="The criterion's weight on the share of features kept.")
    ] = 0.1,
    evaluations: Annotated[int, typer.Option(min=5, help="Settings to cross-validate.")] = 120,
    rows: Annotated[
        int | None, typer.Option(min=10, help="Rows drawn from the file.", show_default="up to 10,000")
    ] = None,
    frequencies: Annotated[
        int,
        typer.Option(min=0, metavar="RUNS", help="Count how often each feature is selected in RUNS runs."),
    ] = 0,
    learner: Annotated[
        str | None, flags.new_model("reweighted-rda, l1-rda or pegasos.", show_default="reweighted-rda")
    ] = None,
    variant: Annotated[
        Literal["streaming", "paper"] | None,
        flags.new_model("streaming or paper, for reweighted-rda.", metavar="NAME", show_default="streaming"),
    ] = None,
    task: flags.Task = None,
    text: flags.Text = None,
    categorical: flags.Categorical = None,
    ignore: flags.Ignore = None,
    spec_file: Annotated[
        Path | None,
        flags.new_model(
            "A JSON spec to start from. The params that it sets stay fixed.", "--spec", metavar="FILE"
        ),
    ] = None,
    format: flags.Format = None,
    delimiter: flags.Delimiter = None,
    header: flags.Header = None,
    encoding: flags.Encoding = None,
    decimal: flags.Decimal = None,
    date_order: flags.DateOrder = None,
    as_json: AsJson = False,
) -> None:
    """Choose a learner's settings by cross-validation, and print a spec ready to PUT. Needs no server."""
    from app.cli.target import Wanted, read_spec_file
    from app.formats.files import read_file
    from app.formats.options import ReadOptions
    from learners.spec import Spec
    from learners.tuning.tuner import ranges_of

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
    asked = {"learner": "reweighted-rda"} | (read_spec_file(spec_file) if spec_file else {})
    asked |= {key: value for key, value in {"learner": learner, "task": task}.items() if value is not None}
    if variant and isinstance(params := asked.get("params", {}), dict):
        asked["params"] = params | {"variant": variant}
    wanted = Wanted(asked, {"text": text or [], "categorical": categorical or [], "ignore": ignore or []})
    # A learner that cannot be tuned is refused before a long read.
    ranges_of(spec := Spec.parse(wanted.document))
    parsed = read_file(file, spec, options, format, adapt=lambda fields: Spec.parse(wanted.adapt(fields)))
    for warning in parsed.warnings:
        # The tuner shuffles, so the file's order is no concern.
        if "--shuffle" not in warning:
            warn(warning)

    document = wanted.document
    fixed = document.get("params", {})
    report = _search(Spec.parse(document), parsed.batch, fixed, sparsity, evaluations, rows, frequencies)
    document["params"] = fixed | report.pop("settings")
    if as_json:
        print_json({"spec": document, **report})
        return
    with redirect_stdout(sys.stderr):
        _print_summary(report)
    print_json(document)


def _search(
    spec: "Spec",
    batch: "Batch",
    fixed: dict[str, Any],
    sparsity: float,
    evaluations: int,
    max_rows: int | None,
    runs: int,
) -> dict[str, Any]:
    from app.cli.progress import Bar
    from learners.tuning.tuner import Score, Tuner, frequencies

    seen: list[Score] = []
    selections: list[list[str]] = []
    with Bar() as bar:

        def watch(score: Score) -> None:
            seen.append(score)
            bar.show(lambda: f"best criterion {min(seen).criterion:.4f}", len(seen) / evaluations)

        tuner = Tuner(spec, batch, sparsity=sparsity, max_rows=max_rows)
        settings = tuner.tune(evaluations, fixed, watch)
        for keys in tuner.selections(settings, runs):
            selections.append(keys)
            bar.show(lambda: "selection frequencies", len(selections) / runs)
    report = {
        "settings": settings,
        "rows": tuner.n_rows,
        "untuned": tuner.score({})._asdict(),
        "tuned": tuner.score(settings)._asdict(),
    }
    if runs:
        report["frequencies"] = [
            {"name": name, "frequency": share} for name, share in frequencies(selections)
        ]
    return report


def _print_summary(report: dict[str, Any]) -> None:
    print(f"Cross-validated on {report['rows']:,} rows:")
    print_table(
        ["", *report["tuned"]],
        ([name, *(f"{value:.4f}" for value in report[name].values())] for name in ("untuned", "tuned")),
    )
    if "frequencies" in report:
        print()
        print_table(
            ["selected", "feature"],
            ([f"{item['frequency']:.0%}", item["name"]] for item in report["frequencies"]),
        )
    print()
