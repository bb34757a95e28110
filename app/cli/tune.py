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


@flags.grouped
def tune(
    file: flags.File,
    *,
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
    fields: flags.Fields,
    spec_file: Annotated[
        Path | None,
        flags.new_model(
            "A JSON spec to start from. The params that it sets stay fixed.", "--spec", metavar="FILE"
        ),
    ] = None,
    dialect: flags.Dialect,
    as_json: AsJson = False,
) -> None:
    """Choose a learner's settings by cross-validation, and print a spec ready to PUT. Needs no server."""
    from app.cli.target import Wanted, read_spec_file
    from app.formats.files import read_file
    from learners.spec import Spec
    from learners.tuning.tuner import ranges_of

    options = dialect.options(label, weight)
    asked = {"learner": "reweighted-rda"} | (read_spec_file(spec_file) if spec_file else {})
    given = {"learner": learner, "task": fields.task}
    asked |= {key: value for key, value in given.items() if value is not None}
    if variant and isinstance(params := asked.get("params", {}), dict):
        asked["params"] = params | {"variant": variant}
    wanted = Wanted(asked, fields.columns)
    # A learner that cannot be tuned is refused before a long read.
    ranges_of(spec := Spec.parse(wanted.document))
    parsed = read_file(
        file,
        spec,
        options,
        dialect.format,
        adapt=lambda names: Spec.parse(wanted.adapt(names)),
        declare=lambda names: Spec.parse(wanted.declare(names)),
    )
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
