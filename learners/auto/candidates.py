"""The settings that race. Sixteen fill the processor's vector registers evenly."""

from learners.rda.streaming import Setting

CANDIDATES = (
    # From nearly dense to certain: for streams that stand still. The first serves until another is better.
    Setting(0.3, 0.15, 0, 1.0, None),
    Setting(0.15, 0.3, 0, 1.0, None),
    Setting(1.0, 0.3, 0, 0.1, None),
    Setting(0.3, 0.55, 0, 1.0, None),
    Setting(0.3, 1.0, 0, 0.1, None),
    Setting(0.1, 1.5, 0, 1.0, None),
    # A long stream makes tiny effects certain. These keep only features that are worth their place.
    Setting(0.3, 0.3, 0.0005, 0.3, None),
    Setting(0.3, 0.3, 0.002, 0.1, None),
    Setting(1.0, 1.0, 0.002, 0.1, None),
    Setting(0.3, 1.0, 0.01, 0.1, None),
    # For drift, slow and fast.
    Setting(0.3, 0.3, 0, 1.0, 2000),
    Setting(0.1, 0.55, 0, 1.0, 2000),
    Setting(0.5, 1.3, 0, 0.3, 1000),
    Setting(1.0, 0.15, 0, 1.0, 100),
    Setting(0.1, 0.55, 0, 1.0, 100),
    Setting(0.5, 1.2, 0, 1.0, 100),
)

SCOUTS = (
    Setting(0.3, 0.15, 0, 1.0, None),
    Setting(0.3, 0.3, 0, 1.0, None),
    Setting(0.3, 0.55, 0, 1.0, None),
    Setting(0.3, 0.3, 0.002, 1.0, None),
    Setting(0.3, 1.0, 0, 0.1, None),
    Setting(1.0, 1.0, 0.005, 1.0, None),
    Setting(0.5, 1.3, 0, 0.3, 1000),
    Setting(0.3, 0.55, 0, 1.0, 200),
)
"""Under a budget these only rank features, each for the follower in the same place."""

FOLLOWERS = tuple(Setting(scout.step, 0.1, 0, 1.0, scout.memory) for scout in SCOUTS)
