"""Weka's ARFF, dense and sparse. A value means what its attribute's type says."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import Any, BinaryIO

from app.formats.arff_header import QUOTED, Attribute, cells, read_attribute, unquoted, without_comment
from app.formats.cells import cell_label, is_value
from app.formats.errors import ReadError
from app.formats.rows import Reading, Runs, find_column
from app.formats.samples import Sample, made_runs
from app.formats.table import Roles, check_columns
from app.formats.text import numbered_lines
from learners.errors import InputError, quoted
from learners.features.values import BOOLEANS, NUMBER

_Lines = dict[int, str]
_WEIGHT = re.compile(r"\{\s*+([^\s{},]++)\s*+\}")
_PAIR = re.compile(r"([0-9]{1,9})\s++(.+)")
_SPACED = re.compile(rf"{QUOTED}|\S+")
_VALUES_PER_RUN = 2**18


def read_arff(stream: BinaryIO, reading: Reading) -> Runs:
    blocks = (
        {number: text for number, line in lines.items() if (text := without_comment(line))}
        for lines in numbered_lines(stream, reading)
    )
    attributes, first = _header(blocks)
    rows = _RowReader(attributes, reading)
    # A short sparse row can stand for many values.
    length = max(_VALUES_PER_RUN // (len(rows.defaults) + 1), 1)
    for lines in chain([first], blocks):
        numbered = list(lines.items())
        for start in range(0, len(numbered), length):
            yield from made_runs(dict(numbered[start : start + length]), rows.sample, reading)


def _header(blocks: Iterator[_Lines]) -> tuple[list[Attribute], _Lines]:
    """The attributes, and the lines after `@data` in its block."""
    attributes: list[Attribute] = []
    for lines in blocks:
        for number, line in lines.items():
            if line.lower() == "@data" and attributes:
                return attributes, {later: text for later, text in lines.items() if later > number}
            if not line.lower().startswith(("@relation", "@inputs", "@output")):
                try:
                    attributes.append(read_attribute(line))
                except InputError as error:
                    raise ReadError(error.reason, field=error.field, line=number) from None
                check_columns(len(attributes))
    raise ReadError("the ARFF header does not end in a line `@data`")


class _RowReader:
    def __init__(self, attributes: list[Attribute], reading: Reading) -> None:
        self._attributes, self._reading = attributes, reading
        names = [attribute.name for attribute in attributes]
        if reading.options.label is None and find_column("label", names) is None:
            # Weka takes the last. In rows to predict that may be a field, and an unknown field does no harm.
            label = "last" if reading.labelled and find_column("class", names) is None else "class"
            reading.options = reading.options.model_copy(update={"label": label})
        self._roles = roles = Roles.assign(names, *reading.target_columns(names), reading)
        fields = {position: attributes[position] for position in roles.fields}
        reading.spelling.date_fields.update(field.name for field in fields.values() if field.kind == "date")
        reading.declare_categorical(
            {
                field.name: "is nominal, with numbers as values"
                for field in fields.values()
                if any(is_value(value) and value not in BOOLEANS for value in field.values)
                and not reading.nesting.use(field.name)
            }
        )
        self._uses = {position: reading.nesting.use(field.name) for position, field in fields.items()}
        # What a sparse row leaves out is 0, which for a nominal attribute is its first value.
        self.defaults = {
            position: f"'{_escaped(next(iter(attribute.values)))}'" if attribute.values else "0"
            for position in roles.used
            if (attribute := attributes[position]).values
            or (attribute.kind == "numeric" and self._uses.get(position, True))
        }

    def sample(self, line: str) -> Sample:
        sample: Sample = {}
        before, _, last = line.rpartition(",")
        if before and (weight := _WEIGHT.fullmatch(last.strip())):
            line, sample["weight"] = before.rstrip(), weight[1]
        row = self._sparse(line) if line.startswith("{") else self._dense(line)
        attributes, roles = self._attributes, self._roles
        x = {attributes[at].name: self._value(at, cell) for at, cell in row.items() if at in self._uses}
        self._reading.count_names(sum(map(len, x)) + len(x))
        if roles.label is not None:
            label = self._text(attributes[roles.label], row.get(roles.label, "?"))
            sample["y"] = None if label is None else cell_label(label)
        if roles.weight is not None:
            sample["weight"] = unquoted(row.get(roles.weight, "0"))
        return sample | {"x": x}

    def _dense(self, line: str) -> dict[int, str]:
        row, width = cells(line), len(self._attributes)
        if len(row) == width + 1 and not row[-1]:
            row.pop()
        if len(row) != width and "," not in line:
            row = _SPACED.findall(line)
        if len(row) != width:
            raise InputError(
                f"the row has {len(row)} value{'s' * (len(row) != 1)} and the header {width} attributes; "
                "quote values that hold commas, and write ? for an unknown one"
            )
        return dict(enumerate(row))

    def _sparse(self, line: str) -> dict[int, str]:
        if not line.endswith("}"):
            raise InputError("the sparse row does not end in `}`")
        row: dict[int, str] = {}
        for cell in filter(None, cells(line[1:-1].replace("\t", " "))):
            if not (pair := _PAIR.fullmatch(cell)) or int(pair[1]) >= len(self._attributes):
                raise InputError(
                    f"{quoted(cell)} is not `index value`, with an index up to {len(self._attributes) - 1}"
                )
            if int(pair[1]) in row:
                raise InputError(f"the index {pair[1]} appears twice in the row")
            row[int(pair[1])] = pair[2]
        return self.defaults | row

    def _value(self, position: int, cell: str) -> Any:
        attribute = self._attributes[position]
        if (text := self._text(attribute, cell)) is None:
            return None
        if attribute.kind == "date":
            return attribute.moment(text)
        if self._uses[position]:
            return text
        if attribute.kind == "numeric":
            return float(text)
        # In a list, a string is a category whatever it looks like.
        return BOOLEANS.get(text, [text])

    @staticmethod
    def _text(attribute: Attribute, cell: str) -> str | None:
        """None for an unknown value."""
        if cell == "?" or not (text := unquoted(cell)):
            return None
        if attribute.kind == "numeric" and not NUMBER.fullmatch(text):
            if text.lower() == "nan":
                return None
            raise InputError(f"{quoted(text)} is not a number, as the header declares", field=attribute.name)
        if attribute.kind == "nominal" and text not in attribute.values:
            declared = quoted(list(attribute.values)[:20], 120)
            raise InputError(
                f"{quoted(text)} is not among the declared values, {declared}", field=attribute.name
            )
        return text


def _escaped(value: str) -> str:
    return value.replace("\\", "\\\\").replace("'", "\\'")
