"""One model learned by many workers, in rounds. It knows no cluster: tasks take bytes and give bytes.

Dual averaging keeps sums of gradients, and sums add. In a round, each of k workers starts from the same model
and counts each of its own rows k times, as the others are learning much the same. So it follows the path that
the whole round would take, and does not overshoot along with them. Its change is a k-th of how far it moved.
Changes are added, and the weights are worked out from the sums.

>>> from learners import Limits, Spec
>>> from learners.engine import Engine
>>> model = Engine(Spec.parse({}), Limits())
>>> rows = [{"signal": i % 2, "noise": i % 7} for i in range(600)]
>>> batch = model.encoder.labelled(model.encoder.rows(rows), [row["signal"] for row in rows])
>>> _ = model.apply(batch.take(range(200)))
>>> merge = Merge(model, 2)
>>> for share in (range(200, 400), range(400, 600)):
...     _ = merge.add(learn_share(merge.start, batch.take(share), 2))
>>> model = merge.finish()
>>> model.samples_seen, [feature.name for feature in model.sparsity().active]
(600, ['signal'])
"""

from learners.backfill.merge import Merge, add_classes, check_spec, most_workers
from learners.backfill.share import learn_share

__all__ = ["Merge", "add_classes", "check_spec", "learn_share", "most_workers"]
