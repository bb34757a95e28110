from app.runtime.retention import MOST_POINTS, surplus
from learners.assessment import RestorePoint

HOUR = 3600


def point(hour, kind="automatic", size=10):
    return RestorePoint(f"{kind}{hour}", hour * HOUR, hour, 0, None, kind, "auto", 0, size, {})


def after(arrivals, most_bytes=10**9):
    kept = []
    for new in arrivals:
        dropped = surplus(kept, new, HOUR, most_bytes)
        kept = [each for each in (*kept, new) if each.id not in dropped]
        assert sum(each.bytes for each in kept) <= most_bytes
    return [each.version for each in kept]


def test_hourly_for_a_day_and_daily_for_a_week():
    assert after(map(point, range(480))) == [*range(335, 456, 24), *range(456, 480)]


def test_a_model_that_seldom_learns_keeps_its_latest_three():
    assert after(map(point, range(0, 5000, 1000))) == [2000, 3000, 4000]


def test_under_a_tight_limit_the_gaps_grow_with_age():
    ages = [99 - hour for hour in after(map(point, range(100)), 60)]
    assert (len(ages), ages[-1]) == (6, 0)
    assert ages[0] > 24 and ages[-2] < 6


def test_what_was_made_by_hand_goes_last():
    assert after([point(0, "manual"), point(1, "undo"), point(2), point(3)], 30) == [0, 1, 3]
    assert after([point(0, "manual"), point(1, "undo"), point(2)], 20) == [0, 1]
    assert after([point(0, "manual"), point(1, "undo"), point(2, "manual")], 20) == [0, 2]
    assert after([point(0, "manual"), point(1, "manual", 21)], 20) == [0]
    assert after(point(hour, "manual") for hour in range(300)) == list(range(300 - MOST_POINTS, 300))
