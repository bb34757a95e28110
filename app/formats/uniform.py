"""JSON samples that all have the same numeric fields, decoded without building a mapping for each."""

import math
import struct
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import msgspec
import numpy as np

from app.formats.rows import Parsed, Reading, TextRows
from learners.core.arrays import Counts, Floats
from learners.core.limits import MAX_MAGNITUDE, MAX_WEIGHT
from learners.features.batch import DENSE, Batch
from learners.features.encoder import Encoder
from learners.features.nesting import Nesting
from learners.results import Label

_FEWEST_LINES = 32
# msgspec searches the fields one by one for a key that comes out of order.
_MOST_FIELDS = 1024


@dataclass
class UniformSamples(TextRows):
    """`labels` is None for rows to predict."""

    media_type = "application/x-ndjson"

    texts: Sequence[str]
    fields: tuple[str, ...]
    values: Floats
    labels: Sequence[Label | None] | None
    weights: Floats
    places: Counts

    def take(self, rows: slice) -> Self:
        return replace(
            self,
            texts=self.texts[rows],
            values=self.values[rows],
            labels=None if self.labels is None else self.labels[rows],
            weights=self.weights[rows],
            places=self.places[rows],
        )

    def lines(self) -> Sequence[str]:
        return self.texts

    def _parse(self, encoder: Encoder) -> Parsed:
        batch = encoder.matrix(self.values, self.fields)
        if self.labels is not None:
            encoder.labelled(batch, self.labels, self.weights)
        return Parsed(batch, places=self.places)


def uniform_samples(texts: Sequence[str], lines: Sequence[int], reading: Reading) -> UniformSamples | None:
    """None unless every line is such a sample."""
    # As floats, long identifiers could no longer be declared categorical.
    if len(texts) < _FEWEST_LINES or reading.declare:
        return None
    try:
        fields = tuple(_FIRST.decode(texts[0]).x)
        if not _are_worth_a_decoder(fields, reading.nesting):
            return None
        decode, pack = _codec(fields)
        samples = [decode(text) for text in texts]
    except (msgspec.DecodeError, ValueError, RecursionError):
        return None
    packed = bytearray().join([pack(*msgspec.structs.astuple(sample.x)) for sample in samples])
    return UniformSamples(
        texts,
        fields,
        np.frombuffer(packed).reshape(len(samples), -1),
        [sample.y for sample in samples] if reading.labelled else None,
        np.array([sample.weight for sample in samples]),
        reading.place(lines),
    )


def usual_sample(body: bytes, encoder: Encoder, *, labelled: bool) -> Parsed | None:
    """None unless the body is one sample with just the encoder's `usual_fields`. They take its order."""
    if not 0 < len(fields := encoder.usual_fields) <= _MOST_FIELDS:
        return None
    try:
        decode, pack = _codec(fields)
        sample = decode(body)
    except (msgspec.DecodeError, ValueError, RecursionError):
        # A stream of other samples must not be decoded twice throughout.
        encoder.forget_usual_fields()
        return None
    numbers = msgspec.structs.astuple(sample.x)
    if math.hypot(*numbers) > MAX_MAGNITUDE or not 0 <= sample.weight <= MAX_WEIGHT:
        return None
    batch = Batch(fields, np.array((0, len(fields))), DENSE, np.frombuffer(bytearray(pack(*numbers))))
    return Parsed(encoder.labelled_one(batch, sample.y, sample.weight) if labelled else batch, True)


class _First(msgspec.Struct):
    x: dict[str, float]


_FIRST = msgspec.json.Decoder(_First)


def _are_worth_a_decoder(fields: Collection[str], nesting: Nesting) -> bool:
    return (
        0 < len(fields) <= _MOST_FIELDS and not nesting.covers_any(fields) and sum(map(len, fields)) < 2**17
    )


@lru_cache(maxsize=16)
def _codec(fields: tuple[str, ...]) -> tuple[Callable[[str | bytes], Any], Callable[..., bytes]]:
    """What decodes a sample with these fields, and what packs its numbers."""
    names = {f"field_{position}": field for position, field in enumerate(fields)}
    x = msgspec.defstruct(
        "X", [(name, float) for name in names], rename=names, forbid_unknown_fields=True, gc=False
    )
    members: list[Any] = [("x", x), ("y", Label | None, None), ("weight", float, 1.0)]
    sample = msgspec.defstruct("Sample", members, forbid_unknown_fields=True, gc=False)
    return msgspec.json.Decoder(sample).decode, struct.Struct(f"{len(fields)}d").pack
