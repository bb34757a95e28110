"""A model as an ONNX graph of standard operators, in doubles. Importing this needs the extra `onnx`."""

import json
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from onnx import TensorProto, helper, numpy_helper

from learners.errors import ExportError, quoted
from learners.features.values import BOOLEANS, NUMBER, UNKNOWN_STRINGS, Kind
from learners.results import Condition, DatePart
from learners.serve.alphabet import DOT, DOTTED_I, alphabet, capitals
from learners.serve.export import Feature, Rule
from learners.serve.portable import (
    FIRST_DAY,
    LAST_DAY,
    Column,
    Portable,
    both_forms,
    typed_labels,
)

_OUTPUTS = ("prediction", "probabilities")
# Strings need RegexFullMatch. Without any, older runtimes will do.
_OPSET, _OPSET_WITH_STRINGS = 13, 20
_LABEL_TYPES = {"boolean": np.bool_, "integer": np.int64, "real": np.float64, "text": np.object_}
_COMPARISONS = {"<": "Less", "<=": "LessOrEqual", ">": "Greater", ">=": "GreaterOrEqual"}
_SPACES = r"[\t-\r\x1c-\x1f\x85\pZ]*"
_NUMBER_NOTES = {
    None: "A number; true is 1.",
    Kind.DATE: "Days since 1970-01-01, in UTC.",
    Kind.TIME: "A time of day as a share of the day, in UTC.",
}


def serialised(source: Portable) -> bytes:
    if not source.columns:
        raise ExportError("the model reads no field, so a graph would have no input to count rows by")
    for column in source.columns.values():
        if column.name in ("", *_OUTPUTS):
            raise ExportError(f"an ONNX input cannot have the name of the field {quoted(column.name)}")
        if column.moment and _is_string(column):
            raise ExportError(
                f"field {quoted(column.name)} mixes dates or times with categories, and ONNX cannot parse "
                "those from strings; use the SQL or JSON export"
            )
    return _Graph(source).build()


class _Graph:
    """Values are known by their names. Each is [N, 1] until the terms are joined."""

    def __init__(self, source: Portable) -> None:
        self._model, self._columns = source.model, source.columns
        self._nodes: list[Any] = []
        self._constants: list[Any] = []
        self._made: dict[object, str] = {}
        self._prefix = "_"
        while any(name.startswith(self._prefix) for name in self._columns):
            self._prefix += "_"

    def build(self) -> bytes:
        model = self._model
        terms: list[Feature | Rule] = [*model.features, *model.rules]
        values = self._op("Concat", *map(self._term, terms), axis=1)
        weighted = self._op("MatMul", values, np.array([term.weights for term in terms]))
        outputs = self._answers(self._op("Add", weighted, np.array(model.intercepts)))
        inputs = list(map(_input, self._columns.values()))
        has_strings = any(map(_is_string, self._columns.values()))
        onnx_model = helper.make_model_gen_version(
            helper.make_graph(self._nodes, "sparsestream", inputs, outputs, self._constants),
            opset_imports=[helper.make_opsetid("", _OPSET_WITH_STRINGS if has_strings else _OPSET)],
            producer_name="sparsestream",
        )
        facts = {"task": model.task, "classes": json.dumps(model.classes), "samples_seen": model.samples_seen}
        helper.set_model_props(onnx_model, {key: str(value) for key, value in facts.items()})
        return bytes(onnx_model.SerializeToString())

    def _answers(self, scores: str) -> list[Any]:
        model, (prediction, probabilities) = self._model, _OUTPUTS
        if not model.classes:
            self._nodes.append(helper.make_node("Squeeze", [scores, self._name(np.array([1]))], [prediction]))
            return [helper.make_tensor_value_info(prediction, TensorProto.DOUBLE, ["N"])]
        kind, labels = typed_labels(model.classes)
        classes: NDArray[Any] = np.array(labels, _LABEL_TYPES[kind])
        best = self._op("ArgMax", scores, axis=1, keepdims=0)
        self._nodes.append(helper.make_node("Gather", [self._name(classes), best], [prediction]))
        label_type = helper.np_dtype_to_tensor_dtype(classes.dtype)
        outputs = [helper.make_tensor_value_info(prediction, label_type, ["N"])]
        if model.probability_keys:
            self._nodes.append(helper.make_node("Softmax", [scores], [probabilities], axis=1))
            outputs.append(
                helper.make_tensor_value_info(probabilities, TensorProto.DOUBLE, ["N", len(labels)])
            )
        return outputs

    def _term(self, term: Feature | Rule) -> str:
        if isinstance(term, Rule):
            conditions = term.conditions
        elif term.word is not None:
            conditions = [Condition(term.field, "has", values=[term.word])]
        elif term.category is not None:
            conditions = [Condition(term.field, "in", values=[term.category])]
        else:
            value = self._number(self._columns[term.field])
            known = self._op("Where", self._op("IsNaN", value), term.unknown, value)
            return self._op("Sub", self._op("Min", self._op("Max", known, term.low), term.high), term.centre)
        return self._op("Cast", self._joined("And", map(self._test, conditions)), to=TensorProto.DOUBLE)

    def _test(self, condition: Condition) -> str:
        column, op = self._columns[condition.field], condition.op
        if condition.values is not None:
            if column.words:
                found = self._joined("Or", (self._has(column, word) for word in condition.values))
            else:
                found = self._is(column, (s for text in condition.values for s in _spellings(column, text)))
            return found if op in ("in", "has") else self._op("Not", found)
        value = self._part(column, condition.part) if condition.part else self._number(column)
        if condition.value is None:
            unknown = self._op("IsNaN", value)
            return unknown if op == "is unknown" else self._op("Not", unknown)
        holds = self._op(_COMPARISONS[op], value, float(condition.value))
        return self._op("Or", holds, self._op("IsNaN", value)) if condition.or_unknown else holds

    def _is(self, column: Column, patterns: Iterable[str], around: str = _SPACES) -> str:
        return self._op(
            "RegexFullMatch", column.name, pattern=f"(?s){around}(?:{'|'.join(patterns)}){around}"
        )

    def _is_unknown(self, column: Column) -> str:
        return self._is(column, map(_literal, sorted(UNKNOWN_STRINGS)))

    def _has(self, column: Column, word: str) -> str:
        found = self._is(column, [_word_pattern(word, self._model.reading)], around="")
        if any(word in re.findall(r"\w+", text.lower()) for text in UNKNOWN_STRINGS):
            return self._op("And", found, self._op("Not", self._is_unknown(column)))
        if not word.strip("0"):
            # The text 75.0 is read as 75.
            found = self._op("And", found, self._op("Not", self._is(column, [r"-?[0-9]+\.0+"])))
            return self._op("Or", found, self._is(column, [rf"-?{word}\.0+"]))
        return found

    def _number(self, column: Column) -> str:
        if not _is_string(column):
            return column.name
        # Casting takes no space but ASCII's before a number.
        spelled = self._is(column, [NUMBER.pattern], around=r"[\t-\r ]*")
        digits = self._op("Where", spelled, column.name, np.array("0", object))
        value = self._op("Cast", digits, to=TensorProto.DOUBLE)
        if truths := [text for text, truth in column.truths.items() if truth]:
            value = self._op("Where", self._is(column, truths), 1.0, value)
        return self._op("Where", self._is_unknown(column), np.nan, value)

    def _part(self, column: Column, part: DatePart) -> str:
        op, days = self._op, self._number(column)
        tests = [op("GreaterOrEqual", days, float(FIRST_DAY)), op("Less", days, float(LAST_DAY))]
        if column.moment != Kind.TIME:
            tests.append(op("Greater", op("Abs", days), 0.0))
        known = self._joined("And", tests)
        exact = op("Add", op("Mul", op("Where", known, days, 0.0), 86_400_000.0), 0.5)
        # Casting rounds towards zero, and not every runtime has Floor for doubles.
        whole = op("Cast", exact, to=TensorProto.INT64)
        excess = op("Cast", op("Less", exact, op("Cast", whole, to=TensorProto.DOUBLE)), to=TensorProto.INT64)
        # Counted from 1 March of the year 0, a Wednesday, nothing is negative and leap days end a year.
        hours = op("Div", op("Add", op("Sub", whole, excess), 719_468 * 86_400_000), 3_600_000)
        if part == "hour":
            number = op("Mod", hours, 24)
        elif part == "weekday":
            number = op("Add", op("Mod", op("Add", op("Div", hours, 24), 2), 7), 1)
        else:
            number = self._month(op("Mod", op("Div", hours, 24), 146_097))
        return op("Where", known, op("Cast", number, to=TensorProto.DOUBLE), np.nan)

    def _month(self, day: str) -> str:
        """Of a day in the calendar's cycle of 400 years."""
        op = self._op
        leaps = op("Add", op("Sub", op("Div", day, 1460), op("Div", day, 36_524)), op("Div", day, 146_096))
        year = op("Div", op("Sub", day, leaps), 365)
        start = op("Sub", op("Add", op("Mul", year, 365), op("Div", year, 4)), op("Div", year, 100))
        since_march = op("Div", op("Add", op("Mul", op("Sub", day, start), 5), 2), 153)
        return op("Add", op("Mod", op("Add", since_march, 2), 12), 1)

    def _joined(self, operator: str, values: Iterable[str]) -> str:
        joined, *others = values
        for value in others:
            joined = self._op(operator, joined, value)
        return joined

    def _op(self, operator: str, *inputs: object, **attributes: Any) -> str:
        """The name of the result. What several terms share is computed once."""
        names = tuple(map(self._name, inputs))
        if (key := (operator, names, *attributes.items())) not in self._made:
            self._made[key] = f"{self._prefix}{len(self._made)}"
            self._nodes.append(helper.make_node(operator, names, [self._made[key]], **attributes))
        return self._made[key]

    def _name(self, value: object) -> str:
        """A string is a name already; anything else becomes a constant."""
        if isinstance(value, str):
            return value
        array = np.asarray(value)
        if (key := (array.dtype.str, repr(array.tolist()))) not in self._made:
            self._made[key] = f"{self._prefix}{len(self._made)}"
            self._constants.append(numpy_helper.from_array(array, self._made[key]))
        return self._made[key]


def _is_string(column: Column) -> bool:
    return bool(column.categories or column.words)


def _input(column: Column) -> Any:
    if _is_string(column):
        kind, note = TensorProto.STRING, "With accents composed (NFC). NA is unknown."
        if column.use == "categorical":
            note = "With accents composed (NFC). For an unknown value, a string that is no category."
    else:
        kind, note = TensorProto.DOUBLE, f"{_NUMBER_NOTES[column.moment]} NaN is unknown."
    return helper.make_tensor_value_info(column.name, kind, ["N", 1], note)


def _literal(text: str) -> str:
    return "".join(c if c.isalnum() else f"\\x{{{ord(c):x}}}" for c in text)


def _spellings(column: Column, category: str) -> Sequence[str]:
    if column.use and re.fullmatch("-?[0-9]+", category):
        return [rf"{category}(?:\.0+)?"]
    if column.use and category in BOOLEANS:
        return [text for text in BOOLEANS if text.lower() == category]
    return list(map(_literal, both_forms(category)))


def _word_pattern(word: str, reading: int) -> str:
    """Matches all of a text that has the word."""
    letters = [f"[{letter}{capitals().get(letter, '')}]" for letter in word]
    if reading == 1:
        # There the dot that lowering sets free is a gap.
        gap, ending = r"[^\pL\pN_]", f"|{DOTTED_I}.*" if word.endswith("i") else ""
        return f"(?:.*(?:{gap}|{DOTTED_I}))?{''.join(letters[:-1])}(?:{letters[-1]}(?:{gap}.*)?{ending})"
    _, _, dropped, unspaced = alphabet(reading)
    gap = rf"(?:[^\pL\pN\pM_{dropped}]|[{unspaced}])"
    spelled = "".join(
        f"{f'(?:{cases}{DOT}?|{DOTTED_I})' if letter == 'i' else cases}[{dropped}]*"
        for letter, cases in zip(word, letters, strict=True)
    )
    return rf"(?:.*{gap})?[\pM{dropped}]*{spelled}(?:{gap}.*)?"
