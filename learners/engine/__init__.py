"""A model's state machine. Rows move one way: admit, arrange, scale, learn, observe."""

from learners.engine.machine import Engine

__all__ = ["Engine"]
