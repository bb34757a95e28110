"""However a pipe's writer pauses, the rows are those of the file."""

import io
import os
import random

import pytest

from app.formats import ReadError, ReadOptions
from app.formats.pipe import Pipe, Stopped
from app.formats.readers import gather, read_runs
from app.formats.rows import Reading
from learners import Limits, Spec
from learners.features.encoder import Encoder
from tests.app.formats.bodies import WRITERS, as_arff, customers, nonzero

RECORDS = customers(30)


class Dripping(Pipe):
    """Its writer pauses after each piece, until it is waited for without end."""

    def __init__(self, pieces):
        super().__init__(-1)
        self.pieces = list(pieces)

    def _receive(self, seconds):
        if seconds != float("inf") or not self.pieces:
            return False
        self._held += self.pieces.pop(0)
        return True


def learned(stream):
    reading = Reading(Spec(), ReadOptions(), labelled=True)
    return nonzero(gather(read_runs(stream, None, reading), reading, Encoder(Spec(), Limits())))


@pytest.mark.parametrize("write", [*WRITERS.values(), as_arff])
def test_pauses_anywhere_change_nothing(write):
    body = write(RECORDS)
    for seed in range(5):
        cuts = sorted(random.Random(seed).sample(range(1, len(body)), 25))
        pieces = (body[start:stop] for start, stop in zip([0, *cuts], [*cuts, None], strict=True))
        assert learned(Dripping(pieces)) == learned(io.BytesIO(body))


def test_a_stray_quote_holds_up_only_a_few_lines():
    pipe = Dripping([b"a,label\nhi,x\n", b'"hi,x\n', *[b"hi,y\n"] * 30])
    runs = read_runs(pipe, None, Reading(Spec(), ReadOptions(), labelled=True))
    assert len(next(runs)) == 1 and len(next(runs)) > 1 and len(pipe.pieces) > 20


def test_a_missing_label_column_shows_while_the_pipe_is_open():
    pipe = Dripping([b"a,b\n", *[b"1,x\n"] * 30])
    with pytest.raises(ReadError, match="no label column"):
        learned(pipe)
    assert len(pipe.pieces) > 20


def test_a_stopped_pipe_gives_what_was_written_first():
    source, sink = os.pipe()
    with open(source, "rb") as file, open(sink, "wb", buffering=0) as writer:  # noqa: PTH123
        pipe = Pipe.of(file)
        writer.write(b"1,x\n")
        pipe.stop()
        assert pipe.arrived(100) == b"1,x\n"
        with pytest.raises(Stopped):
            pipe.arrived(100)
