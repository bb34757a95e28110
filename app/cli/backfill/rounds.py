"""The coordinator: it has the files read, and then holds the model between rounds."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from operator import getitem
from typing import Any

from app.cli.backfill import piles
from app.cli.backfill.cluster import Cluster
from app.cli.backfill.parts import File, parts_of, survey
from app.cli.backfill.reading import Contents, Job, read_part
from app.cli.client import CommandError
from app.cli.findings import Findings, described
from app.cli.progress import Bar
from learners.backfill import Merge, add_classes, learn_share, most_workers
from learners.engine import Engine
from learners.errors import InputError

_FIRST_ROUND = _LAST_ROUND = 500
_SLACK = 1.25
"""A share takes all that is left of its pile, if that is no more than so many times its due."""


@dataclass
class Costs:
    rounds: int = 0
    tasks: int = 0
    widest: int = 0
    """The most workers in one round."""
    largest_share: int = 0
    model_bytes: int = 0
    change_bytes: int = 0
    """These are the largest of any task."""
    hand_bytes: int = 0
    merge_seconds: float = 0.0


class Backfill:
    """The model that comes out depends on the files, the model that went in and k alone."""

    def __init__(self, cluster: Cluster, model: Engine, k: int, findings: Findings, bar: Bar) -> None:
        self.model, self.costs, self.n_rows = model, Costs(), 0
        self._cluster, self._k, self._findings, self._bar = cluster, k, findings, bar
        self._done = self._n_values = 0
        self._hands: list[list[Any]] = []
        self._hand_rows: list[list[int]] = []

    def read(self, files: Sequence[File], job: Job) -> None:
        """Every row is checked, and every class known, before any is learned."""
        cluster, n_hands = self._cluster, piles.hands_per_part(self._k)
        surveys = cluster.map(survey, files, [job.format] * len(files))
        parts = parts_of([piece for future in surveys for piece in cluster.result(future)], self._k)
        summaries = []
        for number, part in enumerate(parts):
            whole = cluster.submit(partial(read_part, part, number, job, n_hands))
            # Taken apart at once, a part never has to move, or go to disk, as a whole.
            *hands, summary = cluster.map(getitem, [whole] * (n_hands + 1), range(n_hands + 1), priority=1)
            self._hands.append(hands)
            summaries.append(summary)
        del whole
        for number, summary in enumerate(summaries):
            self._bar.show(lambda: f"{self.n_rows:,} rows read", number / len(parts))
            self._take_in(cluster.result(summary))
        if not self.n_rows:
            raise CommandError(self._findings.why_no_rows())

    def learn(self) -> None:
        """The piles are taken k at a time, so a round is never more than k of them."""
        k, seed = self._k, self.model.spec.seed
        plan = piles.plan(len(self._hands), self._n_values + 3 * self.n_rows, k, seed)
        plan = [hands for hands in plan if self._rows_in(hands)]
        for first in range(0, len(plan), k):
            layer = plan[first : first + k]
            seats = self._cluster.seats()
            seats = [seats[at % len(seats)] for at in range(len(layer))]
            made = [self._pile(first + at, hands, seats[at]) for at, hands in enumerate(layer)]
            sizes = list(map(self._rows_in, layer))
            # Features enter and leave at a merge. A last round on one worker lets the others adjust.
            last = min(_LAST_ROUND, sizes[0]) if first + k >= len(plan) and k > 1 else 0
            self._learn_layer(list(zip(made, seats, strict=True)), [sizes[0] - last, *sizes[1:]])
            if last:
                self._round([(made[0], seats[0], range(sizes[0] - last, sizes[0]))])
            # Held until now, the hands spare a lost pile the reading of every part again.
            for part, hand in chain.from_iterable(layer):
                self._hands[part][hand] = None

    def _pile(self, number: int, hands: list[tuple[int, int]], seat: str) -> Any:
        given = [self._hands[part][hand] for part, hand in hands]
        return self._cluster.submit(piles.make_pile, (self.model.spec.seed, 2, number), *given, seat=seat)

    def _take_in(self, contents: Contents) -> None:
        self.n_rows, self._n_values = self.n_rows + contents.n_rows, self._n_values + contents.n_values
        self.costs.hand_bytes += contents.hand_bytes
        self._hand_rows.append(contents.hand_rows)
        self._findings.join(contents.findings)
        if contents.first_rows is not None:
            self._findings.advisor.watch(contents.first_rows)
        if labels := list(contents.labels.values()):
            encoder = self.model.encoder
            classes = encoder.labelled(encoder.rows([{}] * len(labels)), labels)
            self._findings.advisor.watch(classes)
            try:
                self._findings.warn_of_many(add_classes(self.model, classes))
            except InputError as error:
                raise CommandError(described(InputError(error.reason), "")) from None

    def _rows_in(self, hands: list[tuple[int, int]]) -> int:
        return sum(self._hand_rows[part][hand] for part, hand in hands)

    def _learn_layer(self, layer: list[tuple[Any, str]], sizes: list[int]) -> None:
        """A round has about half as many rows as came before it."""
        left = list(sizes)
        while any(left):
            fullest = sorted((at for at in range(len(left)) if left[at]), key=lambda at: -left[at])
            chosen = fullest[: most_workers(self.model)]
            due = max(self.model.samples_seen // 2, _FIRST_ROUND) // len(chosen)
            shares = []
            for at in chosen:
                start, n_rows = sizes[at] - left[at], left[at] if left[at] <= _SLACK * due else due
                shares.append((*layer[at], range(start, start + n_rows)))
                left[at] -= n_rows
            self._round(shares)

    def _round(self, shares: list[tuple[Any, str, range]]) -> None:
        cluster, costs, k = self._cluster, self.costs, len(shares)
        self._bar.show(
            lambda: f"{self._done:,} rows learned, round {costs.rounds + 1}", self._done / self.n_rows
        )
        began = time.thread_time()
        merge = Merge(self.model, k)
        costs.merge_seconds += time.thread_time() - began
        start = cluster.submit(bytes, merge.start)
        tasks = [cluster.submit(_learn, start, pile, rows, k, seat=seat) for pile, seat, rows in shares]
        while tasks:
            change = cluster.result(tasks.pop(0))
            began = time.thread_time()
            self._findings.warn_of_many(merge.add(change))
            if not tasks:
                self.model = merge.finish()
            costs.merge_seconds += time.thread_time() - began
            costs.change_bytes = max(costs.change_bytes, len(change))
        self._done += sum(len(rows) for _, _, rows in shares)
        costs.rounds, costs.tasks, costs.widest = costs.rounds + 1, costs.tasks + k, max(costs.widest, k)
        costs.largest_share = max(costs.largest_share, *(len(rows) for _, _, rows in shares))
        costs.model_bytes = max(costs.model_bytes, len(merge.start))


def _learn(model: bytes, pile: piles.Pile, rows: range, k: int) -> bytes:
    batch = pile.batch
    return learn_share(model, batch if len(rows) == len(batch) else batch.take(rows), k)
