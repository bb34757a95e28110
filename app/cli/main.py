"""The commands, and the one place where their errors become a line on standard error.

A command imports what is slow to load inside its function, so client commands never wait for numba.
"""

import sys

import typer

from app.cli import backup, challenge, demo, export, features, flags, learn, models, predict, serve, tune
from app.cli.client import CommandError, ServiceError, explained
from app.cli.terminal import printable

app = typer.Typer(
    help="Online learning over HTTP: sparse linear models that never lose an acknowledged sample.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(serve.serve)
app.command(cls=flags.ListsLearners)(learn.learn)
app.command()(predict.predict)
app.command()(features.features)
app.command()(models.models)
app.command()(export.export)
app.command()(challenge.challenge)
app.command()(challenge.promote)
app.command()(challenge.rollback)
app.command()(backup.backup)
app.command()(backup.restore)
app.command()(backup.recover)
app.command()(tune.tune)
app.command()(demo.demo)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"sparsestream {version('sparsestream')}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_print_version, help="Print the version."),
) -> None:
    pass


def main() -> None:
    try:
        app()
    except Exception as error:
        from learners.errors import SparseStreamError

        if isinstance(error, OSError) and error.filename:
            sys.exit(f"error: {printable(error.filename)}: {error.strerror}")
        if isinstance(error, CommandError | ServiceError | SparseStreamError | OSError):
            sys.exit(f"error: {printable(explained(error))}")
        raise
