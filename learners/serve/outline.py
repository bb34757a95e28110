"""The fields that a model knows, active or not: predictions need them only to warn of misspelt ones."""

from collections.abc import Sequence

from learners.features.names import SEPARATOR, positional_width
from learners.features.vocabulary import Vocabulary

MOST_FIELDS = 10_000

_KEYS_AT_ONCE = 2**14


class Outline:
    """Follows a vocabulary, at a cost in proportion to the features that it gains."""

    def __init__(self) -> None:
        self._followed: Sequence[str] = ()
        self._n_followed = 0
        self._fields: dict[str, None] = {}
        self._width: int | None = 0
        """None once a field has a name."""

    @property
    def keys(self) -> list[str] | None:
        """Each numeric feature, and one that stands for each field's indicators. None if too many."""
        return None if len(self._fields) > MOST_FIELDS else list(self._fields)

    def width(self, ignored: list[str]) -> int:
        """As `Vocabulary.positional_width` gives it."""
        if self._width is None:
            return 0
        return positional_width([str(self._width - 1), *ignored] if self._width else ignored)

    def follow(self, vocabulary: Vocabulary) -> None:
        if vocabulary.keys is not self._followed:
            self._followed, self._n_followed, self._fields, self._width = vocabulary.keys, 0, {}, 0
        while self._n_followed < len(self._followed):
            keys = self._followed[self._n_followed : self._n_followed + _KEYS_AT_ONCE]
            self._n_followed += len(keys)
            if len(self._fields) <= MOST_FIELDS:
                self._fields |= {key[: key.find(SEPARATOR) + 1] or key: None for key in keys}
            if self._width is not None:
                self._width = max(self._width, width) if (width := positional_width(keys)) else None
