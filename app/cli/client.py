"""The Python client as commands use it: its flags, and its errors in a command's words."""

from typing import Annotated

import typer

import sparsestream
from app.cli.terminal import warn
from sparsestream import AccessError, InputError, ServiceError
from sparsestream._client.link import DEFAULT_URL, model_path

__all__ = [
    "DEFAULT_URL",
    "AsJson",
    "Client",
    "CommandError",
    "ServiceError",
    "Url",
    "explained",
    "model_path",
]

Url = Annotated[str, typer.Option(envvar="SPARSESTREAM_URL", help="The service's address.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]

_PATIENCE_SECONDS = 120.0


class CommandError(Exception):
    """Ends a command with one line on standard error and exit status 1."""


class Client(sparsestream.Client):
    def __init__(self, url: str) -> None:
        try:
            super().__init__(url, retry_seconds=_PATIENCE_SECONDS, on_retry=_announce_retry)
        except InputError as error:
            raise CommandError(f"--{error}" if str(error).startswith("url ") else str(error)) from None


def explained(error: BaseException) -> str:
    """The error, with the flag or variable that may be at fault."""
    match error:
        case AccessError():
            return f"{error} (commands send SPARSESTREAM_API_KEY, or else SPARSESTREAM_READ_KEY)"
        case ServiceError(status=None):
            return f"{error}; start `sparsestream serve`, or give its address with --url"
        case ServiceError(status=int(status)) if status < 300:
            return f"{error}; check --url"
    return str(error)


def _announce_retry(failure: ServiceError) -> None:
    warn(f"{explained(failure)}; trying again for up to {_PATIENCE_SECONDS:.0f} s")
