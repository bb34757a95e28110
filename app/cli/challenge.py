"""`sparsestream challenge`, `promote` and `rollback`: changing a model that is in use."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from app.cli.client import DEFAULT_URL, AsJson, Client, Url
from app.cli.quality import NAMES, figure
from app.cli.terminal import print_json, print_table, printable, warn
from sparsestream import ChallengerInfo, RestorePoint

_Model = Annotated[str, typer.Argument(help="The model's name.")]

_LOSSES = {"log_loss": "log loss", "error": "errors", "absolute_error": "absolute error"}


def _spec(help: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=help, rich_help_panel="What differs from the model's spec", **more)


def challenge(
    model: _Model,
    name: Annotated[
        str | None, typer.Argument(help="A challenger to start. Without it, all are listed.")
    ] = None,
    learner: Annotated[str | None, _spec("The learner.")] = None,
    max_features: Annotated[int | None, _spec("A hard budget of active features.", metavar="K")] = None,
    max_groups: Annotated[int | None, _spec("A hard budget of active groups.", metavar="K")] = None,
    spec_file: Annotated[
        Path | None, _spec("A JSON spec, such as `tune` writes. Flags go on top.", "--spec", metavar="FILE")
    ] = None,
    stop: Annotated[bool, typer.Option("--stop", help="Delete the challenger instead.")] = False,
    url: Url = DEFAULT_URL,
    as_json: AsJson = False,
) -> None:
    """Try another learner beside a model, on the same updates, or see how its challengers do."""
    flags = {"learner": learner, "max_features": max_features, "max_groups": max_groups}
    asked = {key: value for key, value in flags.items() if value is not None}
    if name is None and (asked or spec_file or stop):
        raise typer.BadParameter("give the challenger's name after the model's")
    if stop and (asked or spec_file):
        raise typer.BadParameter("--stop takes no spec")
    if spec_file:
        from app.cli.target import read_spec_file

        asked = read_spec_file(spec_file) | asked
    with Client(url) as client:
        remote, shown = client.model(model), printable(model)
        if name is None:
            challengers = remote.challengers()
            if as_json:
                _print_json({"challengers": challengers})
            else:
                _print_challengers(shown, challengers)
        elif stop:
            remote.delete_challenger(name)
            _report({"stopped": name}, as_json, f"{printable(name)} no longer challenges {shown}")
        else:
            _report(
                remote.challenge(name, asked),
                as_json,
                f"{printable(name)} learns beside {shown}; `sparsestream challenge {shown}` compares them",
            )


def promote(
    model: _Model,
    name: Annotated[str, typer.Argument(help="The challenger's name.")],
    url: Url = DEFAULT_URL,
    as_json: AsJson = False,
) -> None:
    """Let a challenger serve. The model that it replaces goes on learning as the challenger `previous`."""
    with Client(url) as client:
        remote = client.model(model)
        verdicts = {challenger.name: challenger.verdict for challenger in remote.challengers()}
        info = remote.promote(name)
    if (verdict := verdicts.get(name, "better")) != "better":
        warn(f"the verdict on {name} was {verdict}")
    _report(
        info,
        as_json,
        f"{printable(name)} now serves {info.name}; `sparsestream promote {info.name} previous` undoes this",
    )


def rollback(
    model: _Model,
    to: Annotated[
        str | None, typer.Argument(help="A restore point's id. Without it, all are listed.")
    ] = None,
    mark: Annotated[
        str | None, typer.Option(metavar="NOTE", help="Make a restore point instead, with this note.")
    ] = None,
    url: Url = DEFAULT_URL,
    as_json: AsJson = False,
) -> None:
    """Make a model what it was at a restore point, or list its restore points."""
    if to is not None and mark is not None:
        raise typer.BadParameter("give either a restore point or --mark")
    with Client(url) as client:
        remote = client.model(model)
        if to is not None:
            info = remote.rollback(to)
            undo = (
                f"`sparsestream rollback {info.name} {info.undo}` undoes this"
                if info.undo
                else "it was too large for a restore point, so this cannot be undone"
            )
            _report(info, as_json, f"{info.name} is back at {info.samples_seen:,} samples; {undo}")
        elif mark is not None:
            point = remote.make_restore_point(mark or None)
            _report(point, as_json, f"`sparsestream rollback {printable(model)} {point.id}` comes back here")
        elif as_json:
            _print_json({"restore_points": remote.restore_points()})
        else:
            _print_points(printable(model), remote.restore_points())


def _print_challengers(model: str, challengers: list[ChallengerInfo]) -> None:
    if not challengers:
        print(
            f"{model} has no challengers. `sparsestream challenge {model} NAME --learner rules` starts one."
        )
        return
    print_table(
        ("challenger", "learner", "compared", "active", "saves", "verdict"),
        (
            (one.name, one.spec["learner"], f"{one.compared:,}", f"{one.n_active:,}", _gain(one), one.verdict)
            for one in challengers
        ),
    )


def _gain(challenger: ChallengerInfo) -> str:
    evidence = challenger.evidence
    if evidence.gain is None:
        return "-"
    bounds = "" if None in (evidence.low, evidence.high) else f" ({evidence.low:.1%} to {evidence.high:.1%})"
    return f"{evidence.gain:.1%} of {_LOSSES.get(evidence.loss, evidence.loss)}{bounds}"


def _print_points(model: str, points: list[RestorePoint]) -> None:
    if not points:
        print(f"{model} has no restore points yet. `sparsestream rollback {model} --mark NOTE` makes one.")
        return
    # Accuracy would hide what bad labels do to a rare class.
    metric = next((m for m in ("mae", "log_loss") if points[-1].metrics.get(m) is not None), "accuracy")
    print_table(
        ("id", "time (UTC)", "kind", "learner", "samples", "active", f"recent {NAMES[metric]}", "note"),
        (
            (
                point.id,
                f"{datetime.fromtimestamp(point.time, UTC):%Y-%m-%d %H:%M:%S}",
                point.kind,
                point.learner,
                f"{point.samples_seen:,}",
                f"{point.n_active:,}",
                figure(metric, point.metrics.get(metric)),
                point.note or "",
            )
            for point in points
        ),
    )


def _report(result: object, as_json: bool, line: str) -> None:
    if as_json:
        _print_json(result)
    else:
        print(line)


def _print_json(result: object) -> None:
    print_json(msgspec.to_builtins(result))
