"""Which restore points make way for newer ones."""

from collections.abc import Sequence

from learners.assessment import RestorePoint

MOST_POINTS = 256

_INTERVALS_A_DAY = 24
_DAYS = 7
# A model that learns once a month needs last month's point.
_KEPT_AT_ANY_AGE = 3


def surplus(points: Sequence[RestorePoint], new: RestorePoint, interval: float, most_bytes: int) -> list[str]:
    """The ids to drop once `new` has joined `points`, which are oldest first.

    Automatic points stay for 24 intervals, and then one of each such day for a week. Past the limits they go
    first, evenly. An automatic point never pushes out another kind: it is then surplus itself.
    """
    points = [*(point for point in points if point.id != new.id), new]
    automatic = [point for point in points if point.kind == "automatic"]
    kept = _by_age(automatic, new.time, _INTERVALS_A_DAY * interval) if interval else automatic
    others = sorted((point for point in points if point.kind != "automatic"), key=lambda p: p.kind != "undo")

    def is_over() -> bool:
        return len(kept + others) > MOST_POINTS or sum(point.bytes for point in kept + others) > most_bytes

    fixed = [*others, new] if new.kind == "automatic" else [new]
    if len(fixed) > MOST_POINTS or sum(point.bytes for point in fixed) > most_bytes:
        return [new.id]
    while is_over():
        if kept:
            kept.remove(_least_missed(kept, new.time))
        else:
            others.remove(next(point for point in others if point is not new))
    staying = {point.id for point in kept + others}
    return [point.id for point in points if point.id not in staying]


def _by_age(points: list[RestorePoint], now: float, day: float) -> list[RestorePoint]:
    last_of_day = {point.time // day: point for point in points}.values()
    return [
        point
        for point in points
        if now - point.time < day
        or (now - point.time < _DAYS * day and point in last_of_day)
        or point in points[-_KEPT_AT_ANY_AGE:]
    ]


def _least_missed(points: list[RestorePoint], now: float) -> RestorePoint:
    """The one whose loss leaves the smallest gap for its age. The two ends go last, the older first."""
    if len(points) < 3:
        return points[0]
    gaps = [
        ((after.time - before.time) / max(now - before.time, 1e-9), point)
        for before, point, after in zip(points, points[1:], points[2:], strict=False)
    ]
    return min(gaps, key=lambda gap: gap[0])[1]
