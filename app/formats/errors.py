"""Refusals of input, placed by line as well as by row."""

from learners.errors import InputError, LimitError


class ReadError(InputError):
    """Input that cannot be read. `line` counts from 1, in formats that have lines."""

    def __init__(
        self, reason: str, *, row: int | None = None, field: str | None = None, line: int | None = None
    ) -> None:
        super().__init__(reason, row=row, field=field)
        self.line = line

    def _position(self) -> list[str]:
        return super()._position() + ([] if self.line is None else [f"line {self.line}"])


class OverLimit(ReadError, LimitError):
    """A `LimitError`, placed."""


class TooLarge(ReadError):
    """Input past one of the `BodyLimits`."""


class UnsupportedFormat(ReadError):
    """A media type or a compression that no reader takes."""


def option(name: str, *values: str) -> str:
    """An option as a message names it, for the query string and the command line alike."""
    flag = name.replace("_", "-")
    switches = {"true": f"--{flag}", "false": f"--no-{flag}"}
    flags = " or ".join(f"`{switches.get(value, f'--{flag} {value}')}`" for value in values)
    return f"{flags} (over HTTP, `?{name}={values[0]}`)"
