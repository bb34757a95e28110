"""Thin HTTP routes over the runtime, their schemas, and one family of errors."""
