"""`sparsestream features`."""

from typing import Annotated

import typer

from app.cli.client import DEFAULT_URL, AsJson, Client, Url, model_path
from app.cli.feature_text import (
    CURVE_HEADER,
    FEATURE_HEADER,
    TERM_HEADER,
    curve_row,
    feature_row,
    has_rules,
    summary,
    term_row,
)
from app.cli.terminal import print_json, print_table, printable

_UNUSED_SHOWN = _CURVES_SHOWN = 20


def features(
    model: Annotated[str, typer.Argument(help="The model's name.")],
    watch: Annotated[bool, typer.Option("--watch", help="Follow the model until Ctrl-C.")] = False,
    search: Annotated[str, typer.Option(help="List only features with this text in their names.")] = "",
    limit: Annotated[int, typer.Option(min=1, help="How many features to list.")] = 1000,
    url: Url = DEFAULT_URL,
    as_json: AsJson = False,
) -> None:
    """Show the features and rules that a model uses, most important first."""
    with Client(url) as client:
        if watch:
            from app.cli.watch import watch_model

            watch_model(client, model, search, limit, as_json)
            return
        sparsity = client.json(
            "GET", model_path(model, "sparsity"), params={"search": search, "limit": limit}
        )
        if as_json:
            print_json(sparsity)
            return
        page = {"search": search, "limit": min(limit, _CURVES_SHOWN)}
        curves = (
            client.json("GET", model_path(model, "effects"), params=page)["effects"]
            if has_rules(sparsity)
            else []
        )
    active, unused = sparsity["active"], sparsity["unused_fields"][:_UNUSED_SHOWN]
    print(summary(model, sparsity))
    if has_rules(sparsity):
        print()
        print_table(TERM_HEADER, map(term_row, active))
    elif active:
        print()
        print_table(FEATURE_HEADER, map(feature_row, active))
    elif search:
        print(f"No active feature has {search!r} in its name.")
    if len(active) == limit < sparsity["n_active"]:
        print(f"\nThese are the first {limit:,}; --limit lists more.")
    if curves:
        print()
        print_table(CURVE_HEADER, map(curve_row, curves))
    if unused:
        more = ", ..." if len(unused) < len(sparsity["unused_fields"]) or len(unused) == limit else ""
        count = "that match" if search else f"({sparsity['n_unused_fields']:,})"
        print(f"\nUnused fields {count}: {printable(', '.join(unused))}{more}")
