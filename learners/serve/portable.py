"""A model as it reads a table, with one value in each cell: what SQL and ONNX are both written from."""

import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

from learners.errors import ExportError, SparseStreamError, quoted
from learners.features.labels import label_text
from learners.features.names import category_key, field_of, is_indicator
from learners.features.nesting import Nesting
from learners.features.values import BOOLEANS, Kind, categorical_features, plain_features
from learners.results import Label
from learners.serve.alphabet import alphabet
from learners.serve.export import Description, describe
from learners.serve.predictor import Predictor
from learners.serve.wording import token_of
from learners.spec import Limits, Spec

SPACES = "".join(filter(str.isspace, map(chr, range(0x3001))))
"""What is stripped from both ends of a string."""
FIRST_DAY, LAST_DAY = -719_162, 2_932_897
"""Only the days of the years 1 to 9999 have an hour, a weekday and a month."""

LabelType = Literal["boolean", "integer", "real", "text"]

_MOST_NAMED = 5


@dataclass(frozen=True)
class Column:
    """A field that some term reads."""

    name: str
    use: str | None
    """`text` or `categorical`, if the spec says so."""
    moment: Kind | None
    is_number: bool
    categories: list[str]
    words: list[str]
    met: frozenset[str]
    """All categories that the model has met in it, active or not."""

    @property
    def truths(self) -> dict[str, bool]:
        """The strings that are 1 and 0. To the first reading they may have been categories."""
        return {text: truth for text, truth in BOOLEANS.items() if text not in self.met}


@dataclass(frozen=True)
class Portable:
    model: Description
    columns: dict[str, Column]


class _Learning(Protocol):
    spec: Spec
    limits: Limits
    samples_seen: int

    @property
    def predictor(self) -> Predictor: ...


def portable(source: _Learning) -> Portable:
    """Refuses what no target can express. The result shares nothing with the model, which may learn on."""
    predictor, spec = source.predictor, source.spec
    model = describe(predictor, spec, source.samples_seen)
    if not model.intercepts:
        raise ExportError("the model has learned nothing yet, so it has no predictions to export")
    read, met = _tokens(predictor, predictor.slots_read().tolist()), _tokens(predictor, None)
    nesting, columns = Nesting(spec), {}
    for field in model.fields:
        use, tokens = nesting.use(field), sorted(token for token in read[field] if token is not None)
        columns[field] = Column(
            field,
            use,
            predictor.vocabulary.moments.get(field),
            is_number=None in read[field],
            categories=[] if use == "text" else tokens,
            words=tokens if use == "text" else [],
            met=frozenset(token for token in met[field] if token is not None and use != "text"),
        )
        _check_tokens(columns[field], spec.reading, source.limits.name_length)
    return Portable(model, columns)


def typed_labels(labels: Sequence[Label]) -> tuple[LabelType, list[Label]]:
    """The labels in the one type that a column or a tensor has. Those of mixed types become text."""
    types = set(map(type, labels))
    if types == {bool}:
        return "boolean", list(labels)
    if types == {float}:
        return "real", list(labels)
    if types <= {int, float} and all(-(2**63) <= int(label) < 2**63 for label in labels):
        return "integer", [int(label) for label in labels]
    return "text", [label_text(label) for label in labels]


def both_forms(text: str) -> list[str]:
    """With accents composed and decomposed, for a target that cannot compose them."""
    return list(dict.fromkeys([text, unicodedata.normalize("NFD", text)]))


def named(texts: Sequence[str]) -> str:
    more = f" and {len(texts) - _MOST_NAMED} more" if len(texts) > _MOST_NAMED else ""
    return ", ".join(map(quoted, texts[:_MOST_NAMED])) + more


def _tokens(predictor: Predictor, slots: list[int] | None) -> defaultdict[str, set[str | None]]:
    """By field, the categories or words in these slots, or in all. None stands for the field's number."""
    keys, tokens = predictor.vocabulary.keys, defaultdict[str, set[str | None]](set)
    for key in keys if slots is None else map(keys.__getitem__, slots):
        tokens[field_of(key)].add(token_of(key) if is_indicator(key) else None)
    return tokens


def _check_tokens(column: Column, reading: int, word_length: int) -> None:
    field = quoted(column.name)
    if listed := [text for text in column.categories if not _stands_alone(column, text, reading)]:
        raise ExportError(
            f"field {field} has the categories {named(listed)} only inside a list, and a column holds "
            "single values; use the JSON export"
        )
    # A word as long as the limit stands for all that begin with it.
    if odd := [w for w in column.words if len(w) >= word_length or not alphabet(reading).spells(w)]:
        raise ExportError(
            f"the words {named(odd)} of field {field} cannot be found exactly outside sparsestream: emoji, "
            "scripts without spaces, Greek sigma and words cut at name_length need the JSON export"
        )


def _stands_alone(column: Column, category: str, reading: int) -> bool:
    """Whether this string, outside a list, is read as that category."""
    field = column.name
    try:
        found = (
            categorical_features(field, category) if column.use else plain_features(field, category, reading)
        )
    except SparseStreamError:
        return False
    return found == [(category_key(field, category), 1.0)]
