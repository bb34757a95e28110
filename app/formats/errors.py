"""Refusals of input, placed by line as well as by row."""

from learners.errors import InputError, quoted


class ReadError(InputError):
    """Input that cannot be read. `line` counts from 1, in formats that have lines."""

    def __init__(
        self, reason: str, *, row: int | None = None, field: str | None = None, line: int | None = None
    ) -> None:
        super().__init__(reason, row=row, field=field)
        self.line = line

    def __str__(self) -> str:
        place = [] if self.row is None else [f"row {self.row + 1}"]
        if self.line is not None:
            place.append(f"line {self.line}")
        if self.field is not None:
            place.append(f"field {quoted(self.field)}")
        return f"{', '.join(place)}: {self.reason}" if place else self.reason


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
