"""Nested objects and lists as dotted fields."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from learners.errors import InputError, LimitError, quoted
from learners.features.schema import Schema

SCALARS = frozenset({float, int, str, bool, type(None)})
"""Types that are quickly seen to hold no fields."""

_NUMBERS = SCALARS - {str}
_DEEPEST = 200
# A long key is repeated in the name of all that it holds.
_MOST_NAME_CHARACTERS = 2**24


class Nesting:
    """What a spec says of a field, it says of the fields inside it, unless it names those too.

    >>> Nesting(Schema()).flat({"card": {"country": "FR"}, "v": [0.5, 2], "tags": ["a", "b"]})
    {'card.country': 'FR', 'v.0': 0.5, 'v.1': 2, 'tags': ['a', 'b']}
    """

    def __init__(self, spec: Schema) -> None:
        self._uses = dict.fromkeys(spec.text, "text")
        if spec.categorical or spec.ignore:
            self._uses |= dict.fromkeys(spec.categorical, "categorical") | dict.fromkeys(
                spec.ignore, "ignore"
            )
        # The first reading knew no nesting, so there a dot in a name is a character like any other.
        self._inherits = spec.reading > 1 and bool(self._uses)

    @cached_property
    def _named_inside(self) -> set[str]:
        return {outer for field in self._uses if self._inherits for outer in enclosing(field)}

    def use(self, field: str) -> str | None:
        """The key of the spec that covers the field: `text`, `categorical`, `ignore` or none."""
        if (use := self._uses.get(field)) or not self._inherits or "." not in field:
            return use
        return next(filter(None, map(self._uses.get, enclosing(field))), None)

    def covers_any(self, fields: Iterable[str]) -> bool:
        return any(map(self.use, fields)) if self._inherits else not self._uses.keys().isdisjoint(fields)

    def drops(self, field: str) -> bool:
        """Whether the field is ignored, with all that it may hold."""
        return self.use(field) == "ignore" and field not in self._named_inside

    def flat(self, row: Mapping[Any, Any]) -> dict[Any, Any]:
        """The row with a field for each value inside it. A list of strings stays one value."""
        flat: dict[Any, Any] = {}
        self._spread(row.items(), "", flat, 0, _MOST_NAME_CHARACTERS)
        return flat

    def changed(self, field: str, value: Any, change: Callable[[str, Any], object]) -> object:
        """A copy of a decoded value, with `change` of each string that is a field which no key covers."""
        if type(value) is str:
            return value if self.use(field) else change(field, value)
        if (
            field.count(".") > _DEEPEST
            or type(value) in SCALARS
            or self.drops(field)
            or (inner := self._inside(field, value)) is None
        ):
            return value
        if isinstance(value, list) and _NUMBERS.issuperset(map(type, value)):
            return value
        return {str(key): self.changed(f"{field}.{key}", item, change) for key, item in inner}

    def _spread(
        self, items: Iterable[tuple[Any, Any]], prefix: str, flat: dict[Any, Any], depth: int, room: int
    ) -> int:
        """Returns what is left of `room`, the characters that names may still take."""
        for key, value in items:
            name = f"{prefix}{key}" if prefix else key
            if prefix and ((room := room - len(name)) < 0 or depth > _DEEPEST):
                raise LimitError(
                    "the value is nested too deeply, or holds too many fields; list it under `ignore`",
                    field=prefix.partition(".")[0],
                )
            if type(value) not in SCALARS and isinstance(name, str):
                if self.drops(name):
                    continue
                if (inner := self._inside(name, value)) is not None:
                    room = self._spread(inner, f"{name}.", flat, depth + 1, room)
                    continue
                if isinstance(value, np.ndarray):
                    value = value.tolist()
            if name in flat:
                raise clash(name)
            flat[name] = value
        return room

    def _inside(self, field: str, value: object) -> Iterable[tuple[Any, Any]] | None:
        """None for a single value, and for a list that is a set of categories or a text."""
        if isinstance(value, dict | Mapping):
            return value.items()
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if not isinstance(value, list | tuple) or _are_strings(value):
            return None
        if self.use(field) and not any(isinstance(item, Mapping | list | tuple) for item in value):
            return None
        return enumerate(value)


def enclosing(field: str) -> Iterator[str]:
    """The fields around a dotted one, from the inside out."""
    while field := field.rpartition(".")[0]:
        yield field


def clash(field: str) -> InputError:
    return InputError(
        f"two values are named {quoted(field)}, as dots join the names of nested fields; rename one",
        field=field,
    )


def _are_strings(items: Sequence[object]) -> bool:
    """Nulls among strings are passed over; a list of nulls alone is one of unknown numbers."""
    return all(isinstance(item, str | None) for item in items) and (
        not items or any(item is not None for item in items)
    )
