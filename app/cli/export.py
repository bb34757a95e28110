"""`sparsestream export`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from app.cli.client import DEFAULT_URL, Client, CommandError, Url, model_path


class Format(StrEnum):
    JSON = "json"
    SQL = "sql"
    ONNX = "onnx"


def export(
    model: Annotated[str, typer.Argument(help="The model's name.")],
    format: Annotated[
        Format | None, typer.Option(help="By default what the name of --output ends in, or else json.")
    ] = None,
    dialect: Annotated[str | None, typer.Option(help="For SQL: sqlite, duckdb or postgres.")] = None,
    table: Annotated[
        str | None, typer.Option(help="The table that the SQL reads; by default samples.")
    ] = None,
    schema: Annotated[str | None, typer.Option(help="The schema that holds the table.")] = None,
    keep: Annotated[
        list[str] | None, typer.Option(help="A column to give beside the predictions; may be repeated.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The file to write; by default standard output.")
    ] = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Write a model as JSON, SQL or ONNX, to predict without sparsestream."""
    ending = output.suffix[1:].lower() if output else ""
    format = format or (Format(ending) if ending in list(Format) else Format.JSON)
    if format == Format.ONNX and output is None and sys.stdout.isatty():
        raise CommandError("ONNX is binary; name a file with --output")
    asked = {"format": format.value, "dialect": dialect, "table": table, "schema": schema, "keep": keep}
    with Client(url) as client:
        query = {key: value for key, value in asked.items() if value is not None}
        content = client.request("GET", model_path(model, "export"), params=query).content
    if output is None:
        sys.stdout.buffer.write(content)
    else:
        output.write_bytes(content)
