"""The short form of `python -m benchmarks.faults`, and proof that its checks can fail."""

import sys
from contextlib import closing
from pathlib import Path

import pytest

from benchmarks.faults import steering
from benchmarks.faults.check import WRONG_COUNT
from benchmarks.faults.kinds import KINDS
from benchmarks.faults.run import Round, run
from benchmarks.faults.services import Launcher


@pytest.fixture(scope="module")
def launcher():
    with closing(Launcher(Path(sys.executable), steering.LEARNERS)) as launcher:
        yield launcher


def test_every_acknowledged_sample_counts_once_through_every_kind_of_fault(launcher, tmp_path):
    result = run(Round(seed=0, n_faults=20), launcher, tmp_path)
    assert result.violations == []
    assert set(result.faults) == set(KINDS) - {"failover"}


@pytest.mark.parametrize("deployment", ["sentinel", "cluster"])
def test_a_failover_with_wait_replicas_loses_nothing(launcher, tmp_path, deployment):
    result = run(Round(seed=0, n_faults=1, deployment=deployment, kinds=["failover"]), launcher, tmp_path)
    assert (result.violations, result.faults) == ([], {"failover": 1})


def test_the_checks_notice_what_a_failover_loses_without_wait_replicas(launcher, tmp_path):
    plan = Round(0, 1, "sentinel", kinds=["failover"], settings={"wait_replicas": 0})
    result = run(plan, launcher, tmp_path)
    assert result.samples_seen < result.samples_acknowledged
    assert WRONG_COUNT in result.violations


def test_the_checks_notice_what_is_doubled_without_deduplication(launcher, tmp_path):
    result = run(Round(0, 0, settings={"idempotency_window": 0}, lost_replies=0.5), launcher, tmp_path)
    assert result.samples_seen > result.samples_acknowledged
    assert WRONG_COUNT in result.violations


def test_a_seed_fixes_the_faults():
    assert Round(1, 50).plan() == Round(1, 50).plan() != Round(2, 50).plan()


def test_promotions_rollbacks_and_replacements_hold_through_kills(launcher, tmp_path):
    outcome = steering.run(launcher, tmp_path, seed=0, n_changes=4)
    assert outcome.violations == []
    assert outcome.kills and outcome.predictions
