"""Choosing the settings of the RDA learners by cross-validation, as their paper does."""
