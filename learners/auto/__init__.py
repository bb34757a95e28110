"""The default learner: a race between settings of reweighted RDA."""
