"""Files and standard input, whose format is told by their content and their name."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

from app.formats.options import Format, ReadOptions
from app.formats.readers import gather, read_runs
from app.formats.rows import Parsed, Reading
from learners.features.encoder import Encoder
from learners.spec import Limits, Spec


@contextmanager
def open_file(name: str) -> Iterator[BinaryIO]:
    if name == "-":
        yield sys.stdin.buffer
    else:
        with Path(name).open("rb") as file:
            yield file


def read_file(
    name: str | Path,
    spec: Spec,
    options: ReadOptions,
    format: Format | None = None,
    adapt: Callable[[Sequence[str]], Spec] | None = None,
    declare: Callable[[Sequence[str]], Spec] | None = None,
) -> Parsed:
    """A whole labelled file as one batch. `adapt` and `declare` are as in `Reading`."""
    reading = Reading(spec, options, labelled=True, adapt=adapt, declare=declare)
    with open_file(str(name)) as file, closing(read_runs(file, format, reading, str(name))) as runs:
        # The spec is final only once a table's header has been read.
        first = list(islice(runs, 1))
        return gather(chain(first, runs), reading, Encoder(reading.spec, Limits()))
