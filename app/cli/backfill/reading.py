"""The tasks that read: each checks the rows of one part, and deals them at random into hands."""

import os
from collections.abc import Iterator
from contextlib import closing
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from app.cli.backfill.parts import File, Part, Piece, opened
from app.cli.backfill.piles import Hand, packed, with_distinct_labels
from app.cli.client import CommandError
from app.cli.findings import SKIP_ADVICE, Findings, described
from app.cli.sending import sift
from app.cli.target import Wanted
from app.formats.errors import ReadError
from app.formats.options import Format, ReadOptions
from app.formats.readers import read_runs
from app.formats.rows import Reading, Rows, placed
from learners.engine import Engine
from learners.engine.admit import admit
from learners.errors import InputError
from learners.features.batch import Batch
from learners.features.labels import class_key
from learners.results import Label
from learners.spec import Limits, Spec

_VALUES_PER_DEAL = 2**20
_FIRST_ROWS = 200


class Job(NamedTuple):
    """What every reading task is told."""

    spec: Spec
    limits: Limits
    options: ReadOptions
    format: Format | None
    skip_bad_rows: bool
    among_several: bool


@dataclass
class Contents:
    """What the coordinator learns of a part."""

    findings: Findings = field(default_factory=Findings)
    n_rows: int = 0
    n_values: int = 0
    hand_rows: list[int] = field(default_factory=list)
    hand_bytes: int = 0
    labels: dict[str, Label] = field(default_factory=dict)
    """One for each class, in order of first appearance."""
    first_rows: Batch | None = None
    """Of the first part alone."""


class Settled(NamedTuple):
    wanted: Wanted
    warnings: list[str]
    has_rows: bool


def settle(file: File, wanted: Wanted, options: ReadOptions, format: Format | None) -> Settled:
    """A task: what the flags ask for, now that the file's columns and first values are known."""
    wanted = deepcopy(wanted)
    reading = Reading(wanted.spec, options, labelled=True)
    wanted.follow(reading)
    with opened(file) as stream, closing(read_runs(stream, format, reading, file.name)) as runs:
        has_rows = any(isinstance(run, Rows) and len(run) for run in runs)
    return Settled(wanted, reading.warnings, has_rows)


def read_part(part: Part, number: int, job: Job, n_hands: int) -> list[Contents | Hand]:
    """A task: the hands, and last the contents. Hands differ by at most a row."""
    contents, generator = Contents(), np.random.default_rng([job.spec.seed, 0, number])
    hands: list[Hand] = [[] for _ in range(n_hands)]
    contents.hand_rows = [0] * n_hands
    turn = int(generator.integers(n_hands))
    for batch in _joined(batch for piece in part for batch in _batches(piece, job, contents)):
        if not (number or contents.n_rows):
            contents.first_rows = batch.take(range(min(len(batch), _FIRST_ROWS)))
        _note_classes(batch, contents)
        if len(contents.labels) > job.limits.classes:
            break  # The coordinator refuses so many.
        contents.findings.kinds.watch(batch)
        contents.n_rows += len(batch)
        contents.n_values += len(batch.values)
        # Dealt class by class, each hand has its share of a rare one.
        order = generator.permutation(len(batch))
        if batch.labels:
            order = order[np.argsort(batch.targets[order], kind="stable")]
        for offset in range(min(n_hands, len(batch))):
            hand, rows = (turn + offset) % n_hands, np.sort(order[offset::n_hands])
            hands[hand].append(packed(batch.take(rows)))
            contents.hand_rows[hand] += len(rows)
            contents.hand_bytes += len(hands[hand][-1])
        turn += len(batch)
    return [*hands, contents]


def _batches(piece: Piece, job: Job, contents: Contents) -> Iterator[Batch]:
    findings, file, model = contents.findings, piece.file, Engine(job.spec, job.limits)
    name = file.name if job.among_several else ""

    def on_bad_row(error: ReadError) -> None:
        if not job.skip_bad_rows:
            raise CommandError(described(error, file.name) + SKIP_ADVICE)
        findings.skip(error, file.number, name)

    reading = Reading(job.spec, job.options, labelled=True, n_rows=piece.first_row, row_groups=piece.groups)
    with opened(file) as stream, closing(read_runs(stream, job.format, reading, file.name)) as runs:
        # A task that is run again must find what it found before.
        if os.fstat(stream.fileno()).st_size != piece.file_bytes:
            raise CommandError(f"{file.name}: the file has changed since the run began")
        for run in runs:
            if isinstance(run, ReadError):
                on_bad_row(run)
            else:
                yield from (batch for _, batch in sift(run, partial(_admitted, model), on_bad_row))
    if job.among_several and not reading.n_rows:
        reading.warn("the file has no rows")
    findings.note(reading, name)


def _admitted(model: Engine, rows: Rows) -> Batch:
    """What the service would refuse is refused here, where the row's place is known."""
    parsed = rows.parse(model.encoder)
    if parsed.late:
        kept = set() if parsed.places is None else set(parsed.places[:, 0].tolist())
        place = next(place for place in rows.places if place[0] not in kept)
        raise placed(InputError("a label for an earlier prediction cannot be learned with --dask"), place)
    try:
        admit(model, parsed.batch)
    except InputError as error:
        raise parsed.locate(error) from None
    return parsed.batch


def _joined(batches: Iterator[Batch]) -> Iterator[Batch]:
    held: list[Batch] = []
    size = 0
    for batch in batches:
        held.append(batch)
        size += len(batch.values) + len(batch)
        if size >= _VALUES_PER_DEAL:
            yield with_distinct_labels(Batch.concatenate(held))
            held, size = [], 0
    if held:
        yield with_distinct_labels(Batch.concatenate(held))


def _note_classes(batch: Batch, contents: Contents) -> None:
    if not batch.labels:
        return
    codes, rows = np.unique(np.where(batch.weights > 0, batch.targets, -1), return_index=True)
    for _, code in sorted(zip(rows.tolist(), codes.astype(int).tolist(), strict=True)):
        if code >= 0:
            contents.labels.setdefault(class_key(batch.labels[code]), batch.labels[code])
