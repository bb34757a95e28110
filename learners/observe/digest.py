"""The distribution of one class's scores in a few hundred centroids, and the ranking figures of two.

A digest holds margins: scores with the sign that makes a high one right. As in a t-digest, a centroid's size
is limited by its rank, so the worst margins are kept one by one. They decide precision when a class is rare.
No grid is assumed, so scores of any scale do, and equal scores stay tied. A digest of n scores has about
150 + 30 ln(n / 100) centroids.
"""

import numpy as np

from learners.core.arrays import Floats
from learners.core.jit import kernel
from learners.core.records import Record, Records

_SHARE_OF_ALL = 1 / 128
_SHARE_OF_WORSE = 1 / 24


class Centroid(Record):
    margin: float
    count: float


_CENTROID = Centroid.dtype
EMPTY = Centroid.zeros(0)


@kernel
def exact(margins: Floats) -> Records:
    """A digest that loses nothing of these ascending margins."""
    digest, size = np.empty(len(margins), _CENTROID), 0
    for margin in margins:
        if size and digest[size - 1].margin == margin:
            digest[size - 1].count += 1
        else:
            digest[size].margin, digest[size].count = margin, 1.0
            size += 1
    return digest[:size]


@kernel
def joined(first: Records, second: Records) -> Records:
    """All that two digests hold, with nothing more lost."""
    digest, i, j, size = np.empty(len(first) + len(second), _CENTROID), 0, 0, 0
    while i < len(first) and j < len(second):
        # No branch depends on the data: it would be mispredicted half the time.
        one, other = first[i].margin, second[j].margin
        take_one, take_other = one <= other, other <= one
        digest[size].margin = min(one, other)
        digest[size].count = take_one * first[i].count + take_other * second[j].count
        i, j, size = i + take_one, j + take_other, size + 1
    rest = first[i:] if i < len(first) else second[j:]
    for k in range(len(rest)):
        digest[size + k].margin, digest[size + k].count = rest[k].margin, rest[k].count
    return digest[: size + len(rest)]


@kernel
def merged(first: Records, second: Records) -> Records:
    """Two digests as one of bounded size."""
    digest = joined(first, second)
    largest, worse, size, start = _total(digest) * _SHARE_OF_ALL, 0.0, 0, 0
    while start < len(digest):
        limit = min(largest, worse * _SHARE_OF_WORSE)
        lowest, count, excess, stop = digest[start].margin, digest[start].count, 0.0, start + 1
        while stop < len(digest) and count + digest[stop].count <= limit:
            count += digest[stop].count
            excess += digest[stop].count * (digest[stop].margin - lowest)
            stop += 1
        digest[size].margin, digest[size].count = lowest + excess / count, count
        worse, size, start = worse + count, size + 1, stop
    return digest[:size].copy()


@kernel
def auc_and_average_precision(positives: Records, negatives: Records) -> tuple[float, float]:
    """Neither digest may be empty. A negative's score for the positive class is minus its margin."""
    n_positives, n_negatives = _total(positives), _total(negatives)
    found = alarms = inversions = precisions = 0.0
    j = 0
    for i in range(len(positives) - 1, -1, -1):
        score, count = positives[i].margin, positives[i].count
        while j < len(negatives) and -negatives[j].margin > score:
            alarms += negatives[j].count
            j += 1
        tied = negatives[j].count if j < len(negatives) and -negatives[j].margin == score else 0.0
        inversions += count * (alarms + tied / 2)
        # Equal scores are all found at once, and those of a mixed centroid one after another.
        at_once = tied > 0 or count > n_positives * _SHARE_OF_ALL
        hits = found + (count if at_once else (count + 1) / 2)
        precisions += count * hits / (hits + alarms + tied)
        found += count
    return 1 - inversions / (n_positives * n_negatives), precisions / n_positives


@kernel
def _total(digest: Records) -> float:
    total = 0.0
    for i in range(len(digest)):
        total += digest[i].count
    return total
