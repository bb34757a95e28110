"""Regularised dual averaging: the reweighted l2 method and its baselines."""
