"""What a caller may say about its input, and how much of it a request may hold."""

import codecs
from dataclasses import dataclass
from typing import Literal

from pydantic import Field, field_validator

from learners.core.params import Settings
from learners.errors import quoted

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "}

Format = Literal["json", "ndjson", "csv", "tsv", "libsvm", "arrow", "parquet", "xlsx", "arff", "vw"]
Mark = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy", "ymd"]


class ReadOptions(Settings):
    """Each is worked out from the input unless given. They are needed only where it is ambiguous."""

    label: str | None = Field(
        default=None, description="The target column: a name, `first` or `last`. By default `label`."
    )
    weight: str | None = Field(default=None, description="The column of sample weights. By default none.")
    delimiter: str | None = Field(
        default=None,
        description="Between cells: `comma`, `semicolon`, `tab`, `pipe`, `space` or a character.",
    )
    header: bool | None = Field(default=None, description="Whether the table's first row names the columns.")
    encoding: str | None = Field(default=None, description="The text encoding, such as `cp1250`.")
    decimal: Mark | None = Field(default=None, description="The decimal mark in numbers such as 1,234.")
    date_order: DateOrder | None = Field(default=None, description="The order in dates such as 01/02/2024.")
    sheet: str | None = Field(
        default=None, description="A workbook's sheet: a name, or a number from 1. By default the first."
    )

    @field_validator("delimiter")
    @classmethod
    def _read_delimiter(cls, name: str | None) -> str | None:
        if name is None:
            return None
        delimiter = "\t" if name == "\\t" else DELIMITERS.get(name, name)
        if len(delimiter) != 1 or delimiter not in "\t !#$%&*,/:;=@^|~\x01\x1f":
            raise ValueError(f"use {', '.join(DELIMITERS)} or one punctuation mark, not {quoted(name)}")
        return delimiter

    @field_validator("decimal", mode="before")
    @classmethod
    def _read_mark(cls, name: object) -> object:
        return "point" if name == "." else "comma" if name == "," else name

    @field_validator("encoding")
    @classmethod
    def _read_encoding(cls, name: str | None) -> str | None:
        return None if name is None else known_encoding(name)


@dataclass(frozen=True, slots=True)
class BodyLimits:
    """`body_bytes` also bounds a body once it is decompressed."""

    body_bytes: int = 64 * 2**20
    rows: int = 1_000_000
    nesting: int = 32


def known_encoding(name: str) -> str:
    """Python's name for a character set. Its other codecs, which unescape or unpack, are not offered."""
    try:
        "".encode(name)
        found = codecs.lookup(name).name
    except (LookupError, ValueError):
        found = None
    if found is None or found in ("idna", "punycode", "utf-7") or "escape" in found:
        raise ValueError(f"{quoted(name)} is not a known encoding; try utf-8, utf-16 or cp1252")
    return found
