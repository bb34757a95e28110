"""The library's errors. Whatever raises one has changed nothing."""


class SparseStreamError(ValueError):
    """Base of every refusal."""


class SpecError(SparseStreamError):
    """A model spec that cannot be honoured."""


class SnapshotError(SparseStreamError):
    """Saved state that is damaged, inconsistent or from a newer release."""


class TooNewError(SnapshotError):
    """Saved state that a newer release wrote. It is sound, and must be left as it is."""


class ExportError(SparseStreamError):
    """A model that the format cannot express exactly."""


class InputError(SparseStreamError):
    """A sample that cannot be used. `row` indexes the batch from 0; the message counts from 1."""

    def __init__(self, reason: str, *, row: int | None = None, field: str | None = None) -> None:
        super().__init__(reason)
        self.reason = reason
        self.row = row
        self.field = field

    def __str__(self) -> str:
        place = self._position()
        if self.field is not None:
            place.append(f"field {quoted(self.field)}")
        return f"{', '.join(place)}: {self.reason}" if place else self.reason

    def _position(self) -> list[str]:
        return [] if self.row is None else [f"row {self.row + 1}"]


class LimitError(InputError):
    """Input that would take a model past one of its `Limits`."""


def quoted(value: object, width: int = 60) -> str:
    """A user's value as a message shows it: escaped and short."""
    if isinstance(value, int) and value.bit_length() > 4 * width:
        return "a very long integer"
    text = repr(value)
    return text if len(text) <= width else text[: width - 3] + "..."
