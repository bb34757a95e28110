"""Vowpal Wabbit's text: `label weight 'tag|namespace:scale feature:value ...`."""

import re
from typing import Any, BinaryIO

from app.formats.cells import cell_label
from app.formats.rows import Reading, Runs
from app.formats.samples import Sample, made_runs
from app.formats.text import numbered_lines
from learners.errors import InputError, quoted
from learners.features.nesting import clash
from learners.features.values import NUMBER

_SHAPE = "a line is `label [weight] ['tag]|namespace feature[:value] ...`"
_TOKEN = re.compile(r"[^ \t]+")


def read_vw(stream: BinaryIO, reading: Reading) -> Runs:
    for lines in numbered_lines(stream, reading):
        yield from made_runs(lines, lambda line: _sample(line, reading), reading)


def _sample(line: str, reading: Reading) -> Sample:
    head, *namespaces = line.split("|")
    if not namespaces:
        raise InputError(f"there is no `|` before the features; {_SHAPE}")
    words, tag = head.split(), ""
    # A word that touches the bar is the tag. Alone, it is the label that someone forgot to follow by a space.
    touches = bool(words) and not head[-1].isspace() and (len(words) > 1 or not reading.labelled)
    if words and (words[-1].startswith("'") or touches or (len(words) > 1 and _is_name(words[-1]))):
        tag = words.pop().removeprefix("'")
    x: dict[str, Any] = {}
    for namespace in namespaces:
        _add(namespace, x, reading)
    if not reading.labelled:
        return {"x": x, "id": tag} if tag else {"x": x}
    if any(":" in word or "," in word for word in words) or words == ["shared"]:
        raise InputError(f"{quoted(head.strip())} is not one label; costs and several labels are not read")
    if len(words) > 3 or (len(words) == 3 and _number(words[2]) != 0):
        raise InputError(f"{quoted(head.strip())} has a base prediction or more, which is not read; {_SHAPE}")
    weight = _number(words[1]) if len(words) > 1 else 1.0
    return {"x": x, "y": cell_label(words[0]) if words else None, "weight": weight}


def _add(namespace: str, x: dict[str, Any], reading: Reading) -> None:
    """A feature is the field `namespace.feature`. Repeats add up, as they do in Vowpal Wabbit."""
    tokens = _TOKEN.findall(namespace)
    name, _, factor = tokens.pop(0).partition(":") if namespace[:1].strip(" \t") else ("", "", "")
    scale, prefix = _number(factor) if factor else 1.0, f"{name}." if name else ""
    reading.count_names(len(prefix) * len(tokens))
    holds_words = reading.nesting.use(name) in ("text", "categorical")
    unnamed = 0
    for token in tokens:
        feature, has_value, value = token.partition(":")
        if not feature:
            feature, unnamed = str(unnamed), unnamed + 1
        key, _, category = feature.partition("=")
        if holds_words and not has_value:
            _include(x, name, feature)
        elif key and category and not has_value and scale == 1:
            _include(x, prefix + key, category)
        elif has_value and reading.nesting.use(prefix + feature):
            _include(x, prefix + feature, value)
        else:
            field = prefix + feature
            if type(earlier := x.get(field, 0.0)) is list:
                raise clash(field)
            x[field] = earlier + scale * (_number(value, token) if has_value else 1.0)


def _include(x: dict[str, Any], field: str, category: str) -> None:
    if type(categories := x.setdefault(field, [])) is not list:
        raise clash(field)
    categories.append(category)


def _is_name(word: str) -> bool:
    return not NUMBER.fullmatch(word) and ":" not in word


def _number(text: str, token: str | None = None) -> float:
    if NUMBER.fullmatch(text) or (token and text.lower() == "nan"):
        return float(text)
    hint = "after a colon comes a number, and a category is written `name=value`" if token else _SHAPE
    raise InputError(f"{quoted(token or text)} does not give a number; {hint}")
