"""The settings that race. Sixteen fill the processor's vector registers evenly."""

from learners.rda.streaming import Setting

CANDIDATES = (
    # From nearly dense to certain, for streams that stand still. The first serves until another is better.
    Setting(0.25, 0.22, 0, 0.3, None),
    Setting(0.12, 0.3, 0, 0.1, None),
    Setting(0.35, 0.35, 0, 0.1, None),
    Setting(0.3, 0.55, 0, 0.3, None),
    Setting(0.3, 1.0, 0, 0.02, None),
    Setting(0.05, 1.2, 0, 0.02, None),
    Setting(1.0, 1.5, 0, 0.02, None),
    # A long stream makes tiny effects certain. These keep only features that are worth their place.
    Setting(0.3, 0.3, 0.0002, 0.02, None),
    Setting(0.7, 0.3, 0.001, 0.02, None),
    Setting(0.7, 1.0, 0.005, 0.02, None),
    # For drift, slow and fast.
    Setting(0.3, 0.2, 0, 0.1, 2000),
    Setting(0.1, 0.55, 0, 0.1, 2000),
    Setting(0.5, 1.3, 0, 0.02, 1000),
    Setting(1.0, 0.15, 0, 0.02, 100),
    Setting(0.07, 0.55, 0, 0.3, 100),
    Setting(0.5, 1.3, 0, 0.02, 100),
)

SCOUTS = (
    Setting(0.3, 0.15, 0, 1.0, None),
    Setting(0.3, 0.3, 0, 1.0, None),
    Setting(0.3, 0.55, 0, 0.3, None),
    Setting(0.3, 0.3, 0.002, 0.3, None),
    Setting(0.3, 1.0, 0, 0.02, None),
    Setting(1.0, 1.0, 0.005, 0.3, None),
    Setting(0.5, 1.3, 0, 0.02, 1000),
    Setting(0.3, 0.55, 0, 0.3, 200),
)
"""Under a budget these only rank features, each for the follower in the same place."""

FOLLOWERS = tuple(Setting(scout.step, 0.1, 0, 1.0, scout.memory) for scout in SCOUTS)
