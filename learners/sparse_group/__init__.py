"""Sparse group selection under a budget of features and groups."""
