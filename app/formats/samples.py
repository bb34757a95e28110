"""Decoded JSON samples: their shape, their ids and late labels."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import msgspec

from app.formats.codes import note_codes
from app.formats.errors import ReadError, TooLarge
from app.formats.options import BodyLimits
from app.formats.rows import LateLabel, Parsed, Reading, Runs, TextRows, find_column, placed
from learners.core.arrays import Counts
from learners.errors import InputError, quoted
from learners.features.encoder import Encoder
from learners.features.nesting import SCALARS, clash, enclosing
from learners.features.values import require_unicode

Sample = dict[str, Any]

SAMPLE_KEYS = frozenset({"x", "y", "weight", "id"})
_LONGEST_ID = 256
_ROWS_EXAMINED = _STRINGS_EXAMINED = 2000
_SHAPE = 'a sample looks like {"x": {"age": 39}, "y": "churn"}'


@dataclass
class Samples(TextRows):
    media_type = "application/x-ndjson"

    samples: list[Sample]
    places: Counts
    labelled: bool

    def take(self, rows: slice) -> Self:
        return replace(self, samples=self.samples[rows], places=self.places[rows])

    def lines(self) -> list[bytes]:
        return list(map(msgspec.json.encode, self.samples))

    def _parse(self, encoder: Encoder) -> Parsed:
        rows = [row for row, sample in enumerate(self.samples) if "x" in sample]
        whole = [self.samples[row] for row in rows]
        try:
            batch = encoder.rows([sample["x"] for sample in whole])
            if self.labelled:
                weights = [sample.get("weight", 1.0) for sample in whole]
                encoder.labelled(batch, [sample.get("y") for sample in whole], weights)
        except InputError as error:
            error.row = None if error.row is None else rows[error.row]
            raise
        ids = {row: sample["id"] for row, sample in enumerate(whole) if "id" in sample}
        late = [_late(sample, row, encoder) for row, sample in enumerate(self.samples) if "x" not in sample]
        return Parsed(batch, ids=ids, late=late, places=self.places[rows])


def parse_one(document: object, reading: Reading, encoder: Encoder) -> Parsed:
    """One bare sample, without the bookkeeping that many need."""
    try:
        sample = _checked(document, reading)
        if "x" not in sample:
            return Parsed(encoder.labelled(encoder.rows(()), ()), True, late=[_late(sample, 0, encoder)])
        if reading.spec.ignore or not _all_numbers(sample["x"]):
            for _, field, value in (strings := _strings(sample, 0, reading)):
                reading.spelling.observe(field, (value,))
            for _, field, value in strings:
                sample["x"][field] = reading.spelling.respell(field, value)
    except InputError as error:
        error.row = 0
        raise
    if reading.labelled:
        batch = encoder.sample(sample["x"], sample.get("y"), sample.get("weight", 1.0))
    else:
        batch = encoder.rows((sample["x"],))
    return Parsed(batch, True, {0: sample["id"]} if "id" in sample else {})


class SampleReader:
    """Makes runs of decoded values. If the first is a flat record, such as a table's row, all are."""

    def __init__(self, reading: Reading, *, records_allowed: bool) -> None:
        self._reading = reading
        self._flat: bool | None = None if records_allowed else False
        self._codes_noted = not reading.labelled

    def run(self, documents: Sequence[object], lines: Sequence[int] | Counts) -> Runs:
        """Each document is a decoded value, or the error that stood in its place."""
        reading = self._reading
        places = reading.place(lines)
        samples: list[Sample] = []
        kept, strings = [], []
        for row, document in enumerate(documents):
            if self._flat is None and isinstance(document, dict):
                self._flat = self._is_record(document)
            try:
                if isinstance(document, InputError):
                    raise document
                sample = _checked(self._from_record(document) if self._flat else document, reading)
                if "x" in sample and (reading.spec.ignore or not _all_numbers(sample["x"])):
                    strings += _strings(sample, len(samples), reading)
            except InputError as error:
                yield placed(error, places[row])
            else:
                samples.append(sample)
                kept.append(row)
        run = Samples(samples, places[kept], reading.labelled)
        if samples and not self._codes_noted:
            self._codes_noted = True
            if note_codes(self._first_values(samples, strings), reading):
                strings = [string for string in strings if not reading.nesting.use(string[1])]
        self._respell(run, strings)
        yield run

    def _first_values(
        self, samples: list[Sample], strings: list[tuple[int, str, str]]
    ) -> dict[str, list[object]]:
        """Of fields that may be codes. If none can be declared, the model warns of long numbers itself."""
        values: defaultdict[str, list[object]] = defaultdict(list)
        if self._reading.declare:
            for x in (sample.get("x", ()) for sample in samples[:_ROWS_EXAMINED]):
                for field, value in x.items() if type(x) is dict else enumerate(x):
                    values[str(field)].append(value)
        elif padded := {field for _, field, value in strings[:_STRINGS_EXAMINED] if value[:1] == "0"}:
            for _, field, value in strings[:_STRINGS_EXAMINED]:
                if field in padded:
                    values[field].append(value)
        return values

    def _is_record(self, document: Sample) -> bool:
        label = self._reading.options.label
        late = "id" in document and document.keys() <= SAMPLE_KEYS - {"x"} and label is None
        if late or isinstance(document.get("x"), dict | list):
            return False
        if self._reading.labelled and label is None and document.keys() <= SAMPLE_KEYS:
            return False
        self._reading.target_columns(list(self._with_targets(document)))
        return True

    def _from_record(self, record: object) -> Sample:
        if not isinstance(record, dict):
            raise InputError(f"a record is an object of fields, not {_kind(record)}")
        record = self._with_targets(record)
        options, sample = self._reading.options, {"x": record}
        names = list(record)
        for key, wanted in (("y", options.label or "label"), ("weight", options.weight)):
            if wanted is not None and (position := find_column(wanted, names)) is not None:
                sample[key] = record.pop(names[position], None)
        return sample

    def _with_targets(self, record: Sample) -> Sample:
        """The record, with the objects that hold the label or the weight opened up."""
        options = self._reading.options
        if "." not in f"{options.label}{options.weight}":
            return record
        record = dict(record)
        for wanted in filter(None, (options.label, options.weight)):
            for outer in reversed(list(enclosing(wanted))):
                if wanted not in record and isinstance(record.get(outer), dict):
                    inner = {f"{outer}.{key}": value for key, value in record.pop(outer).items()}
                    for name in inner.keys() & record.keys():
                        raise clash(name)
                    record |= inner
        return record

    def _respell(self, run: Samples, strings: list[tuple[int, str, str]]) -> None:
        spelling = self._reading.spelling
        distinct: defaultdict[str, dict[str, object]] = defaultdict(dict)
        for _, field, value in strings:
            distinct[field][value] = None
        for field, values in distinct.items():
            spelling.observe(field, values)
        for row, field, value in strings:
            respelled = distinct[field]
            if respelled[value] is None:
                try:
                    respelled[value] = spelling.respell(field, value)
                except InputError as error:
                    raise placed(error, run.places[row]) from None
            run.samples[row]["x"][field] = respelled[value]


def made_runs(lines: Mapping[int, str], make: Callable[[str], Sample], reading: Reading) -> Runs:
    """The samples that another format's lines stand for, by line number. They need no respelling."""
    places = reading.place(list(lines))
    samples, kept = [], []
    for row, line in enumerate(lines.values()):
        try:
            samples.append(_checked(make(line), reading))
        except TooLarge:
            raise
        except InputError as error:
            yield placed(error, places[row])
        else:
            kept.append(row)
    yield Samples(samples, places[kept], reading.labelled)


def too_deep(limits: BodyLimits | None) -> ReadError:
    nesting = (limits or BodyLimits()).nesting
    return TooLarge(f"the JSON is nested deeper than the max_nesting limit of {nesting}; {_SHAPE}")


def _checked(sample: object, reading: Reading) -> Sample:
    if not isinstance(sample, dict):
        _check_nesting(sample, 0, reading.limits)
        raise InputError(f"a sample is an object, not {_kind(sample)}; {_SHAPE}")
    if not sample.keys() <= SAMPLE_KEYS:
        unknown = next(key for key in sample if key not in SAMPLE_KEYS)
        raise InputError(f"unknown key {quoted(unknown)}; the keys are x, y, weight and id, and {_SHAPE}")
    for key in ("y", "weight", "id"):
        if type(value := sample.get(key)) in (dict, list):
            _check_nesting(value, 1, reading.limits)
        if value is None or (key != "id" and not reading.labelled):
            sample.pop(key, None)
    if "id" in sample:
        sample["id"] = _read_id(sample["id"])
    if "x" in sample:
        if type(sample["x"]) not in (dict, list):
            raise InputError(f"x is an object of fields or an array, not {_kind(sample['x'])}", field="x")
    elif not (reading.labelled and "id" in sample):
        raise InputError(f"x is missing; {_SHAPE}", field="x")
    return sample


def _read_id(value: object) -> str:
    if type(value) not in (str, int) or not 0 < len(str(value)) <= _LONGEST_ID:
        raise InputError(
            f"an id is a whole number or a string of 1 to {_LONGEST_ID} characters, not {quoted(value)}",
            field="id",
        )
    return require_unicode(str(value))


def _late(sample: Sample, row: int, encoder: Encoder) -> LateLabel:
    try:
        batch = encoder.sample({}, sample.get("y"), sample.get("weight", 1.0))
    except InputError as error:
        error.row = row
        raise
    y = batch.labels[0] if batch.labels else float(batch.targets[0])
    return LateLabel(sample["id"], y, float(batch.weights[0]))


def _all_numbers(x: dict[str, Any] | list[Any]) -> bool:
    try:
        sum(x.values() if isinstance(x, dict) else x)
    except (TypeError, OverflowError):
        return False
    return True


def _strings(sample: Sample, row: int, reading: Reading) -> list[tuple[int, str, str]]:
    """The strings in `x` that may need respelling. Leaves `x` a flat object, without its ignored fields."""
    if isinstance(sample["x"], list):
        sample["x"] = {str(position): value for position, value in enumerate(sample["x"])}
    x, nesting = sample["x"], reading.nesting
    if not SCALARS.issuperset(map(type, x.values())):
        x = sample["x"] = _flat(x, reading)
    for field in reading.spec.ignore:
        x.pop(field, None)
    return [
        (row, field, value) for field, value in x.items() if type(value) is str and not nesting.use(field)
    ]


def _flat(x: dict[str, Any], reading: Reading) -> dict[str, Any]:
    _check_nesting(x, 1, reading.limits)
    flat = reading.nesting.flat(x)
    reading.count_names(sum(map(len, flat)))
    return flat


def _check_nesting(value: object, depth: int, limits: BodyLimits | None) -> None:
    level: Iterable[object] = (value,)
    while containers := [item for item in level if isinstance(item, dict | list)]:
        if (depth := depth + 1) > (limits or BodyLimits()).nesting:
            raise too_deep(limits)
        level = [item for held in containers for item in (held.values() if isinstance(held, dict) else held)]


def _kind(value: object) -> str:
    return "an array" if isinstance(value, list) else "null" if value is None else quoted(value)
