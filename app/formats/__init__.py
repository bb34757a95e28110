"""Bytes to a `Batch`: one set of readers behind both HTTP and the command line."""

from app.formats.body import MEDIA_TYPES, read_body
from app.formats.errors import ReadError, TooLarge, UnsupportedFormat
from app.formats.options import BodyLimits, ReadOptions
from app.formats.rows import LateLabel, Learned, Parsed

__all__ = [
    "MEDIA_TYPES",
    "BodyLimits",
    "LateLabel",
    "Learned",
    "Parsed",
    "ReadError",
    "ReadOptions",
    "TooLarge",
    "UnsupportedFormat",
    "read_body",
]
