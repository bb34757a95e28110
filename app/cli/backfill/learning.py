"""One run of `learn --dask`: nothing is stored until the whole model is, in one request."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from app.cli.backfill.cluster import Cluster, joined, local_workers
from app.cli.backfill.destination import Destination
from app.cli.backfill.parts import File, files_of
from app.cli.backfill.reading import Job, settle
from app.cli.backfill.rounds import Backfill
from app.cli.client import Client, CommandError, ServiceError
from app.cli.findings import Findings, described
from app.cli.progress import Bar
from app.cli.target import Target
from app.formats.options import Format, ReadOptions
from learners.backfill import check_spec
from learners.errors import SparseStreamError
from learners.spec import Spec
from learners.warmup import warm_up


class ClusterLearning:
    def __init__(
        self, client: Client, target: Target, options: ReadOptions, address: str, *, skip_bad_rows: bool
    ) -> None:
        self.findings = Findings()
        self._client, self._target, self._address = client, target, address
        self._options, self._skip_bad_rows = options, skip_bad_rows

    def run(self, names: Sequence[str], format: Format | None) -> dict[str, Any]:
        """Learn from the files, and return the report."""
        target, files = self._target, files_of(names)
        local_workers(self._address)
        stored = target.wanted.stored
        check_spec(spec := Spec.stored(stored) if stored else Spec.parse(target.wanted.document))
        try:
            destination = Destination(self._client, target)
            with joined(self._address) as cluster, Bar() as bar:
                k = len(cluster.seats())
                # Or the workers would load their kernels one after another, as the rounds widen.
                cluster.prepare(warm_up, (spec.learner,))
                self._settle(cluster, files, format)
                model = destination.model()
                job = Job(
                    model.spec, model.limits, self._options, format, self._skip_bad_rows, len(files) > 1
                )
                backfill = Backfill(cluster, model, k, self.findings, bar)
                backfill.read(files, job)
                destination.check_unchanged()
                backfill.learn()
        except (CommandError, ServiceError, SparseStreamError) as error:
            raise CommandError(f"{described(error, '')}. Nothing was stored.") from None
        except KeyboardInterrupt:
            raise CommandError("interrupted. Nothing was stored.") from None
        destination.store(backfill.model)
        report = self.findings.report(self._client, target, backfill.n_rows, in_order=False)
        return report | {"dask": {"workers": k, "rounds": backfill.costs.rounds}}

    def _settle(self, cluster: Cluster, files: list[File], format: Format | None) -> None:
        """The first file with rows has the say, as it does without a cluster."""
        for file in files:
            task = partial(settle, file, self._target.wanted, self._options, format)
            wanted, warnings, has_rows = cluster.result(cluster.submit(task))
            if has_rows:
                self._target.wanted = wanted
                self.findings.warn_of_many([f"{file.name}: {w}" if len(files) > 1 else w for w in warnings])
                return
