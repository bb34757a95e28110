"""libsvm: `label index:value ...`. A field is named by its index as written."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import BinaryIO, Self

import numpy as np

from app.formats.cells import cell_label
from app.formats.rows import Parsed, Reading, Runs, TextRows, placed
from app.formats.text import line_blocks, text_pieces
from learners.core.arrays import Counts
from learners.errors import InputError, quoted
from learners.features.encoder import Encoder
from learners.features.values import NUMBER

_PAIR = re.compile(rf"[0-9]{{1,15}}:(?>{NUMBER.pattern}|[+-]?inf|nan|NaN)")
# Python before 3.11.5 lets a possessive group keep half of a pair, so this one is atomic instead.
_LINE = re.compile(
    rf"(?:(?P<label>[^\s:,]++)(?:\s++|$))?(?:qid:[0-9]++(?:\s++|$))?(?P<pairs>(?>(?:{_PAIR.pattern}(?:\s++|$))*))",
    re.ASCII,
)


@dataclass
class _Lines(TextRows):
    """`labels` is None for rows to predict; `pairs` has each row's `index:value` text."""

    media_type = "text/x-libsvm"

    labels: Sequence[str] | None
    pairs: Sequence[str]
    places: Counts

    def take(self, rows: slice) -> Self:
        labels = None if self.labels is None else self.labels[rows]
        return replace(self, labels=labels, pairs=self.pairs[rows], places=self.places[rows])

    def lines(self) -> list[str]:
        # Without any label, a row of no pairs would be a blank line.
        return list(map(" ".join, zip(self.labels or ["0"] * len(self), self.pairs, strict=True)))

    def _parse(self, encoder: Encoder) -> Parsed:
        from scipy.sparse import csr_array

        lengths = np.array([text.count(":") for text in self.pairs], np.int64)
        numbers = np.array([float(n) for text in self.pairs for n in text.replace(":", " ").split()])
        indices, columns = np.unique(numbers[::2].astype(np.int64), return_inverse=True)
        cells = np.sort(np.repeat(np.arange(len(self)) * len(indices), lengths) + columns)
        for cell in cells[1:][np.diff(cells) == 0][:1].tolist():
            row, column = divmod(cell, len(indices))
            raise InputError("the index appears twice in the row", row=row, field=str(indices[column]))
        indptr = np.concatenate([[0], np.cumsum(lengths)])
        matrix = csr_array((numbers[1::2], columns, indptr), shape=(len(self), len(indices)))
        batch = encoder.matrix(matrix, list(map(str, indices.tolist())))
        if self.labels is not None:
            encoder.labelled(batch, list(map(cell_label, self.labels)))
        return Parsed(batch, places=self.places)


def read_libsvm(stream: BinaryIO, reading: Reading) -> Runs:
    first_line = 1
    for block in line_blocks(text_pieces(stream, reading)):
        texts = [line.partition("#")[0].strip() for line in block.split("\n")]
        filled = [offset for offset, text in enumerate(texts) if text]
        places = reading.place([first_line + offset for offset in filled])
        first_line += len(texts) - 1
        labels, pairs, kept = [], [], []
        for row, offset in enumerate(filled):
            if parts := _LINE.fullmatch(texts[offset]):
                labels.append(parts["label"] or "")
                pairs.append(parts["pairs"])
                kept.append(row)
            else:
                yield placed(_malformed(texts[offset]), places[row])
        yield _Lines(labels if reading.labelled else None, pairs, places[kept])


def _malformed(line: str) -> InputError:
    label, *pairs = line.split()
    if "," in label and ":" not in label:
        return InputError(f"{quoted(label)} is not one label; a libsvm row is `label index:value ...`")
    culprit = next(
        (pair for pair in pairs if not _PAIR.fullmatch(pair) and not pair.startswith("qid:")), label
    )
    return InputError(f"{quoted(culprit)} is not `index:value`, with a whole number and a number")
