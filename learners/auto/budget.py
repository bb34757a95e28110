"""Choosing features within a budget."""

import numpy as np

from learners.core.arrays import Counts, Floats, Slots


def within_budget(merits: Floats, groups: Slots, max_features: int | None, max_groups: int | None) -> Counts:
    """The places of the best merits that fit. Groups compete by their share of the best `max_features`."""
    ranked = np.argsort(-merits, kind="stable")
    if max_groups is not None and len(ranked):
        _, members = np.unique(groups, return_inverse=True)
        best = ranked[:max_features]
        totals = np.bincount(members[best], merits[best], members.max() + 1)
        ranked = ranked[np.isin(members[ranked], np.argsort(-totals, kind="stable")[:max_groups])]
    return ranked[:max_features]
