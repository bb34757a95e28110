"""How large a model and its numbers may be."""

from pydantic import Field

from learners.core.params import Settings

MAX_MAGNITUDE = 1e50
"""Larger numbers are refused, so that sums of their products stay finite."""
MAX_WEIGHT = 1e12
TARGET_CLIP = 20.0
"""Scaled targets are cut here. It is wider than for features, as a skewed target's tail is signal."""


class Limits(Settings):
    """Bounds on one model's memory. They are part of its state, so every replica decides alike."""

    features: int = Field(default=2**20, ge=8, lt=2**31, description="Past it, unused features make room.")
    classes: int = Field(default=2000, ge=2, le=100_000)
    weights: int = Field(default=2**22, ge=8, le=2**40, description="Features times classes.")
    name_length: int = Field(default=1024, ge=16, description="Characters in a field, category or label.")
    buffer_bytes: int = Field(default=256 * 2**20, ge=1024, le=2**40, description="Size of a replay buffer.")
