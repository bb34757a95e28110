"""A model as one SELECT, with a term on each line.

Subqueries turn the table's cells into values, those into scores, and those into the answer. The outermost
comes first, so a reader meets the terms before the dull part.
"""

from collections.abc import Sequence

from learners.errors import ExportError, InputError, quoted
from learners.features.values import require_unicode
from learners.results import Condition, DatePart, Label
from learners.serve import sql_values
from learners.serve.export import Feature, Rule
from learners.serve.portable import Portable, both_forms, typed_labels
from learners.serve.sql_dialects import DIALECTS, Dialect

DEFAULT_TABLE = "samples"

# Databases bound the depth of an expression and the arguments of a function.
_MOST_IN_A_ROW = 100
_LONGEST_ALIAS = 48
# PostgreSQL raises an error where exp would underflow.
_LOWEST_EXPONENT = -700

_Outputs = list[tuple[str, str]]
"""Expressions, each with its quoted name."""


def to_sql(source: Portable, dialect: str, table: str, schema: str | None, keep: Sequence[str]) -> str:
    """`keep` names columns of the table to give beside the predictions."""
    if dialect not in DIALECTS:
        raise ExportError(f"the dialect is one of {', '.join(DIALECTS)}, not {quoted(dialect)}")
    if isinstance(keep, str):
        raise InputError("keep is a list of column names, not one string")
    path = [table] if schema is None else [schema, table]
    return _Query(source, DIALECTS[dialect], list(map(require_unicode, keep))).over(path)


class _Query:
    def __init__(self, source: Portable, sql: Dialect, keep: list[str]) -> None:
        self._model, self._columns, self._sql, self._keep = source.model, source.columns, sql, keep
        # In SQLite a column of such a name would hide the constant.
        self._taken = {b"true", b"false"}
        self._kept = [self._alias(name) for name in keep]
        self._numbers = {name: self._alias(name) for name, c in self._columns.items() if c.is_number}
        self._texts = {
            name: self._alias(name) for name, c in self._columns.items() if c.categories or c.words
        }
        self._parts: dict[tuple[str, DatePart], str] = {}

    def over(self, path: list[str]) -> str:
        sql, model = self._sql, self._model
        self._refuse_twins(list(dict.fromkeys([*self._columns, *self._keep])))
        scores = self._scores()
        stages = [*self._answers([name for _, name in scores]), ("scores", scores), *self._readings()]
        remark = " Accents must be composed (NFC)." if self._texts and not sql.composes else ""
        notes = {
            "answer": f"A sparsestream model after {model.samples_seen} samples, for {sql.title}.",
            "scores": "The model: an intercept, then a term on each line.",
            "fields": "The rest reads cells as sparsestream does. NULL is unknown; a date is in days.",
            "cells": f"The table's columns.{remark}",
        }
        lines = []
        for place, (stage, outputs) in enumerate(stages):
            outputs = [*self._carried(place == 0, place == len(stages) - 1), *outputs]
            if len(outputs) > sql.most_columns:
                raise ExportError(
                    f"the query needs {len(outputs)} columns, and {sql.title} allows {sql.most_columns}; "
                    "a model with `max_features` needs fewer"
                )
            listed = [value if value == name else f"{value} AS {name}" for value, name in outputs]
            note = f" -- {notes[stage]}" if stage in notes else ""
            lines += [f"{'FROM (' if place else ''}SELECT{note}", "  " + ",\n  ".join(listed or ["1"])]
        lines.append(f"FROM {'.'.join(sql.name(require_unicode(name)) for name in path)} AS t")
        lines += [f"{sql.fence}) AS {stage}" for stage, _ in reversed(stages[1:])]
        return "\n".join(lines) + "\n"

    def _carried(self, is_outermost: bool, is_innermost: bool) -> _Outputs:
        return [
            (self._source(name) if is_innermost else alias, self._sql.name(name) if is_outermost else alias)
            for name, alias in zip(self._keep, self._kept, strict=True)
        ]

    def _answers(self, scores: list[str]) -> list[tuple[str, _Outputs]]:
        sql, model = self._sql, self._model
        names = ["prediction", *(f"p_{key}" for key in model.probability_keys or ())]
        self._refuse_twins([*self._keep, *names])
        if long := [name for name in names if len(name.encode()) > sql.longest_name]:
            raise ExportError(
                f"{sql.title} would cut the column name {quoted(long[0])} to {sql.longest_name} bytes"
            )
        prediction, *chances = map(sql.name, names)
        if not model.classes:
            return [("answer", [(scores[0], prediction)])]
        best, total = self._alias("best score"), self._alias("sum of odds")
        labels = map(self._label, typed_labels(model.classes)[1])
        choices = "".join(f"\n    WHEN {s} THEN {label}" for s, label in zip(scores, labels, strict=True))
        choice = (f"CASE {best}{choices}\n  END", prediction)
        ranked = ("ranked", [*_unchanged(scores), (self._greatest(scores), best)])
        if not chances:
            return [("answer", [choice]), ranked]
        odds = [f"exp({sql.greatest}({score} - {best}, {_LOWEST_EXPONENT}))" for score in scores]
        shares = [(f"{odd} / {total}", name) for odd, name in zip(odds, chances, strict=True)]
        summed = [*_unchanged([*scores, best]), (_sum(odds[0], [f"+ {odd}" for odd in odds[1:]]), total)]
        return [("answer", [choice, *shares]), ("summed", summed), ranked]

    def _scores(self) -> _Outputs:
        model, weight = self._model, self._sql.weight
        terms: list[Feature | Rule] = [*model.features, *model.rules]
        forms = [self._form(term) for term in terms]
        scores = []
        for k, intercept in enumerate(model.intercepts):
            lines = [
                f"{'-' if term.weights[k] < 0 else '+'} {before}{weight(abs(term.weights[k]))}{after}"
                for term, (before, after) in zip(terms, forms, strict=True)
                if term.weights[k]
            ]
            name = f"score of {model.classes[k]}" if model.classes else "score"
            scores.append((_sum(weight(intercept), lines), self._alias(name)))
        return scores

    def _form(self, term: Feature | Rule) -> tuple[str, str]:
        """What stands before and after the term's weight."""
        if isinstance(term, Rule):
            test = " AND ".join(map(self._test, term.conditions))
        elif term.word is not None:
            test = self._test(Condition(term.field, "has", values=[term.word]))
        elif term.category is not None:
            test = self._test(Condition(term.field, "in", values=[term.category]))
        else:
            sql, numbers = self._sql, (term.unknown, term.low, term.high, term.centre)
            unknown, low, high, centre = (sql.number(number or 0.0) for number in numbers)
            known = f"coalesce({self._numbers[term.field]}, {unknown})"
            return "", f" * ({sql.least}({sql.greatest}({known}, {low}), {high}) - {centre})"
        return f"CASE WHEN {test} THEN ", " ELSE 0 END"

    def _test(self, condition: Condition) -> str:
        """It may be NULL where it does not hold."""
        sql, op = self._sql, condition.op
        if condition.values is not None:
            value, texts = self._texts[condition.field], condition.values
            if op in ("has", "lacks"):
                found = " + ".join(f"{sql.position}({value}, {sql.string(f' {word} ')})" for word in texts)
                return f"{found} {'>' if op == 'has' else '='} 0"
            texts = texts if sql.composes else [form for text in texts for form in both_forms(text)]
            test = sql_values.one_of(sql, value, texts)
            return test if op == "in" else f"({test}) IS NOT TRUE"
        value = self._numbers[condition.field]
        if condition.part:
            if (key := (condition.field, condition.part)) not in self._parts:
                self._parts[key] = self._alias(f"{condition.part}({condition.field})")
            value = self._parts[key]
        if condition.value is None:
            return f"{value} IS {'' if op == 'is unknown' else 'NOT '}NULL"
        test = f"{value} {op} {int(condition.value) if condition.part else sql.number(condition.value)}"
        return f"({test} OR {value} IS NULL)" if condition.or_unknown else test

    def _readings(self) -> list[tuple[str, _Outputs]]:
        sql, columns, reading = self._sql, self._columns, self._model.reading
        cells = self._texts | self._numbers
        fields = [
            (sql_values.number(sql, columns[field], cells[field], reading), name)
            for field, name in self._numbers.items()
        ]
        fields += [
            (sql_values.category(sql, columns[field], cells[field]), name)
            for field, name in self._texts.items()
        ]
        split = {
            name: sql_values.words(sql, columns[field], name, reading)
            for field, name in self._texts.items()
            if columns[field].words
        }
        derived = [(split.get(name, name), name) for _, name in fields] + [
            (sql_values.date_part(sql, columns[field], self._numbers[field], part), name)
            for (field, part), name in self._parts.items()
        ]
        given = [(sql_values.cell(sql, columns[f], self._source(f)), name) for f, name in cells.items()]
        stages = [("derived", derived), ("fields", fields), ("cells", given)]
        return stages if split or self._parts else stages[1:]

    def _source(self, field: str) -> str:
        # SQLite takes a quoted name that is no column for a string, unless it follows its table.
        return f"t.{self._sql.name(field)}"

    def _alias(self, text: str) -> str:
        """A name for use inside the query: like the text, but short, on one line and unlike all others."""
        shown = "".join(character if character.isprintable() else " " for character in text)
        alias = stem = shown.encode()[:_LONGEST_ALIAS].decode(errors="ignore") or "_"
        while self._sql.folded(alias) in self._taken:
            alias = f"{stem} {len(self._taken)}" if alias == stem else f"{alias}_"
        self._taken.add(self._sql.folded(alias))
        return self._sql.name(alias)

    def _refuse_twins(self, names: list[str]) -> None:
        seen: dict[bytes, str] = {}
        for name in names:
            if (key := self._sql.folded(name)) in seen:
                raise ExportError(
                    f"{self._sql.title} cannot tell the columns {quoted(seen[key])} and {quoted(name)} apart"
                )
            seen[key] = name

    def _label(self, label: Label) -> str:
        if isinstance(label, str):
            return self._sql.string(label)
        return self._sql.weight(label) if isinstance(label, float) else str(label).upper()

    def _greatest(self, values: list[str]) -> str:
        while len(values) > 1:
            # With one argument, SQLite's max is the aggregate.
            values = [
                f"{self._sql.greatest}({', '.join(run)})" if run[1:] else run[0] for run in _runs(values)
            ]
        return values[0]


def _sum(first: str, signed: list[str]) -> str:
    while len(signed) > _MOST_IN_A_ROW:
        signed = ["\n    ".join(["+ (0", *run]) + ")" for run in _runs(signed)]
    return "\n    ".join([first, *signed])


def _runs(items: list[str]) -> list[list[str]]:
    return [items[start : start + _MOST_IN_A_ROW] for start in range(0, len(items), _MOST_IN_A_ROW)]


def _unchanged(names: list[str]) -> _Outputs:
    return [(name, name) for name in names]
