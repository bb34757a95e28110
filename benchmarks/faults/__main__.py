"""Clients update one model through two services while everything around it fails.

python -m benchmarks.faults                             2,000 faults in 20 rounds
python -m benchmarks.faults --seed 7 --faults 100       one of those rounds again
python -m benchmarks.faults --checkout ../other ...     the services of another checkout, from its .venv
"""

import argparse
import shutil
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from benchmarks.faults.deployments import DEPLOYMENTS
from benchmarks.faults.kinds import KINDS
from benchmarks.faults.run import Result, Round, run
from benchmarks.faults.services import Launcher
from benchmarks.report import print_table
from benchmarks.servers import unwind_on_sigterm

_FAULTS_PER_ROUND = 100
_DEPLOYMENT_BY_SEED = ("single", "single", "single", "sentinel", "single", "single", "single", "cluster")


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--faults", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0, help="of the first round; each has the next")
    parser.add_argument("--deployment", choices=DEPLOYMENTS, help="by default the seed decides")
    parser.add_argument("--learner", action="append", help="several take turns; by default auto")
    parser.add_argument("--only", action="append", choices=KINDS, metavar="KIND", help=", ".join(KINDS))
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="a service setting")
    parser.add_argument("--no-late-labels", action="store_true", help="for a checkout without label queues")
    parser.add_argument("--checkout", type=Path)
    return parser.parse_args()


def _rounds(options: argparse.Namespace, learners: list[str]) -> Iterator[Round]:
    for seed, done in enumerate(range(0, options.faults, _FAULTS_PER_ROUND), options.seed):
        yield Round(
            seed,
            min(_FAULTS_PER_ROUND, options.faults - done),
            options.deployment or _DEPLOYMENT_BY_SEED[seed % len(_DEPLOYMENT_BY_SEED)],
            learners[seed % len(learners)],
            options.only or tuple(KINDS),
            dict(setting.split("=", 1) for setting in options.set),
            late_labels=not options.no_late_labels,
        )


def main() -> None:
    options = _options()
    unwind_on_sigterm()
    learners = options.learner or ["auto"]
    python = options.checkout.absolute() / ".venv/bin/python" if options.checkout else Path(sys.executable)
    folder, results = Path(tempfile.mkdtemp(prefix="faults-")), list[Result]()

    def rows(launcher: Launcher) -> Iterator[list[object]]:
        for plan in _rounds(options, learners):
            started = time.monotonic()
            results.append(result := run(plan, launcher, folder / str(plan.seed)))
            if not result.violations:
                shutil.rmtree(folder / str(plan.seed))
            yield [
                *(plan.seed, plan.deployment, plan.learner, result.faults.total()),
                *(round(time.monotonic() - started), result.samples_acknowledged, result.samples_seen),
                "; ".join(result.violations) or "none",
            ]

    with closing(Launcher(python, learners)) as launcher:
        header = ["seed", "Redis", "learner", "faults", "seconds", "acknowledged", "learned", "violations"]
        print_table("Rounds", header, rows(launcher))
    print_table("Faults", ["kind", "count"], sorted(sum((r.faults for r in results), Counter()).items()))
    print_table("Retries", ["after", "count"], sorted(sum((r.retries for r in results), Counter()).items()))
    if any(result.violations for result in results):
        raise SystemExit(f"\nThe logs of the rounds that failed are in {folder}")
    folder.rmdir()


if __name__ == "__main__":
    main()
