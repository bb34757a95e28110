import numpy as np
import pytest

from learners import Limits, Model, Spec
from learners.core import snapshot
from learners.engine import Engine
from learners.engine.challenger import Challenger, challenger_spec, learn_together
from learners.errors import SnapshotError
from learners.registry import PARAMS


def batch_of(spec, n=400):
    """Sparse rows, some of no weight, whose classes grow to four."""
    generator = np.random.default_rng(0)
    xs = [{"a": generator.normal(), "kind": f"k{generator.integers(1 + i // 20)}"} for i in range(n)]
    ys = [(x["a"] > 0) + 2 * (i > 150 and x["kind"] == "k1") for i, x in enumerate(xs)]
    return Model(spec)._labelled(xs, ys, [float(i % 7 != 0) for i in range(n)])


def pair(spec, changes):
    champion = Engine(Spec.parse(spec), Limits())
    return champion, Challenger.start(challenger_spec(champion.spec, changes), champion)


@pytest.mark.parametrize("task", ["classification", "regression"])
@pytest.mark.parametrize("learner", PARAMS)
def test_a_comparison_depends_on_the_rows_alone(learner, task):
    spec, found = {"task": task}, []
    batch = batch_of(spec)
    for step in (1, 37, 400):
        champion, challenger = pair(spec, {"learner": learner})
        for first in range(0, 400, step):
            rows = batch.take(range(first, min(first + step, 400)))
            learn_together(champion, {"c": challenger}, rows, None, snapshot.REVISION)
            if step == 37:
                challenger = Challenger.restore(snapshot.unpack(snapshot.pack(challenger.dump())), champion)
        found.append(challenger.describe("c"))
    assert found[0] == found[1] == found[2]
    assert found[0].compared > 330
    for engine in (champion, challenger.engine):
        alone = Engine(engine.spec, Limits())
        alone.apply(batch)
        assert alone.export() == engine.export()


@pytest.mark.parametrize("learner", PARAMS)
def test_one_that_joins_late_has_the_champions_classes(learner):
    champion, batch = Engine(Spec.parse({}), Limits()), batch_of({})
    champion.apply(batch)
    challenger = Challenger.start(challenger_spec(champion.spec, {"learner": learner}), champion)
    challenger = Challenger.restore(snapshot.unpack(snapshot.pack(challenger.dump())), champion)
    learn_together(champion, {"c": challenger}, batch.take(range(399, -1, -1)), None, snapshot.REVISION)
    assert challenger.engine.classes.labels == champion.classes.labels
    assert challenger.describe("c").metrics.challenger["recent"]["accuracy"] > 0.6


def test_a_hinge_learner_is_judged_by_its_errors():
    assert (
        pair({}, {"learner": "pegasos", "params": {"loss": "hinge"}})[1].describe("c").evidence.loss
        == "error"
    )


def test_params_carry_over_only_to_the_same_learner():
    champion = Spec.parse({"learner": "reweighted-rda", "params": {"loss": "logistic"}, "text": ["t"]})
    assert challenger_spec(champion, {"seed": 1, "params": {}}).params == champion.params
    assert challenger_spec(champion, {"learner": "auto"}) == Spec.parse({"text": ["t"]})


def test_a_stored_challenger_must_fit_its_champion():
    stored = snapshot.pack(pair({"text": ["t"]}, {})[1].dump())
    with pytest.raises(SnapshotError, match="does not fit"):
        Challenger.restore(snapshot.unpack(stored), pair({}, {})[0])
