"""Saved state: arrays and JSON behind a format version and a checksum, and a reader that trusts none of it.

A snapshot is the magic bytes, the format version and the CRC-32 of the rest (both little-endian 32-bit),
then a safetensors file whose tensor "json" holds every value that is not an array.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from learners.errors import SnapshotError, TooNewError

FORMAT_VERSION = 2
"""Of what a snapshot holds. Every earlier one opens: `StateReader.version` tells a part which it is given."""
REVISION = 2
"""Of the rules of learning and of admission. It rises with each release that changes them or any format."""
NO_RELEASE = 2**16
"""A version or revision from here on is damage, and not the work of a newer release."""

State = Mapping[str, Any]
"""Names to arrays, to anything msgspec can write as JSON, or to a `Section`."""

_MAGIC = b"SPSTREAM"
_HEADER = struct.Struct("<8sII")
_LARGEST = 1e250
_PIECE_ITEMS = 4096
_T = TypeVar("_T")
_Scalar = TypeVar("_Scalar", bound=np.generic)


class Section(dict[str, Any]):
    """A `State` nested in another."""


def pack(state: State) -> bytes:
    arrays: dict[str, NDArray[Any]] = {}
    values: dict[str, Any] = {}
    _flatten(state, "", arrays, values)
    arrays["json"] = np.frombuffer(msgspec.json.encode(values), np.uint8)
    pieces, checksum = list(_safetensors_pieces(arrays)), 0
    for piece in pieces:
        checksum = zlib.crc32(piece.data, checksum)
    return _joined([np.frombuffer(_HEADER.pack(_MAGIC, FORMAT_VERSION, checksum), np.uint8), *pieces])


def could_start(data: bytes | bytearray) -> bool:
    """Whether a snapshot could begin like this."""
    return _MAGIC.startswith(data[: len(_MAGIC)])


def unpack(data: bytes | bytearray) -> "StateReader":
    """The reader copies only what is asked of it, and until then holds on to `data`."""
    if len(data) < _HEADER.size or not data.startswith(_MAGIC):
        raise SnapshotError("this is not a sparsestream snapshot")
    _, version, checksum = _HEADER.unpack_from(data)
    if not 0 < version < NO_RELEASE:
        raise SnapshotError(f"the snapshot is damaged: it has format version {version}")
    if version > FORMAT_VERSION:
        raise too_new("the snapshot", f"format version {version}; this one reads up to {FORMAT_VERSION}")
    body = memoryview(data).toreadonly()[_HEADER.size :]
    if zlib.crc32(body) != checksum:
        raise SnapshotError("the snapshot is damaged: its checksum does not match")
    try:
        arrays = _safetensors_views(body)
        values = msgspec.json.decode(arrays.pop("json").tobytes(), type=dict[str, msgspec.Raw])
    except (struct.error, msgspec.DecodeError, KeyError, ValueError, OverflowError, RecursionError) as error:
        raise SnapshotError(f"the snapshot is damaged: {error}") from None
    return StateReader(arrays, values, version)


def too_new(what: str, sign: str) -> TooNewError:
    return TooNewError(f"{what} was written by a newer release ({sign}); upgrade sparsestream")


class StateReader:
    """Hands out a snapshot's parts, each checked against what the caller says it must be."""

    def __init__(
        self,
        arrays: Mapping[str, NDArray[Any]],
        values: Mapping[str, msgspec.Raw],
        version: int,
        prefix: str = "",
    ) -> None:
        self.version = version
        """The format that the snapshot was written in."""
        self._arrays = arrays
        self._values = values
        self._prefix = prefix

    @property
    def revision(self) -> int:
        """Of the rules that the state was made under. Only the outermost reader has it."""
        return self.count("revision", 1) if self.version > 1 else 1

    def has_section(self, name: str) -> bool:
        return any(key.startswith(f"{self._prefix}{name}.") for key in (*self._arrays, *self._values))

    def holds(self, name: str, dtype: type[np.generic]) -> bool:
        array = self._arrays.get(self._prefix + name)
        return array is not None and array.dtype == dtype

    def section(self, name: str) -> "StateReader":
        return StateReader(self._arrays, self._values, self.version, f"{self._prefix}{name}.")

    def array(
        self,
        name: str,
        dtype: type[_Scalar],
        shape: tuple[int | None, ...],
        low: float = -_LARGEST,
        high: float = _LARGEST,
        *,
        allow_nan: bool = False,
    ) -> NDArray[_Scalar]:
        """A writable array of this type and shape (None is any length) with values from `low` to `high`."""
        array = self._arrays.get(self._prefix + name)
        if array is None or array.dtype != dtype or array.ndim != len(shape):
            raise self._refusal(name, "is missing or of the wrong type")
        sizes_fit = all(wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True))
        self.require(sizes_fit, name, f"has shape {array.shape}, not {shape}")
        if array.size:
            least, most = (np.fmin, np.fmax) if allow_nan else (np.minimum, np.maximum)
            smallest, largest = least.reduce(array, axis=None).item(), most.reduce(array, axis=None).item()
            self.require(low <= smallest <= largest <= high or (allow_nan and math.isnan(smallest)), name)
        return np.require(array, requirements=["C", "A", "W"])

    def value(self, name: str, kind: type[_T]) -> _T:
        """A JSON value of any type that msgspec can check."""
        try:
            return msgspec.json.decode(self._values[self._prefix + name], type=kind)
        except (KeyError, msgspec.DecodeError, ValueError, RecursionError):
            raise self._refusal(name, "is missing or of the wrong type") from None

    def count(self, name: str, low: int = 0, high: int = 2**53) -> int:
        number = self.value(name, int)
        self.require(low <= number <= high, name)
        return number

    def require(self, holds: bool | np.bool_, name: str, problem: str = "is out of range") -> None:
        if not holds:
            raise self._refusal(name, problem)

    def _refusal(self, name: str, problem: str) -> SnapshotError:
        return SnapshotError(f"the snapshot is inconsistent: {self._prefix}{name} {problem}")


class _Tensor(msgspec.Struct):
    dtype: str
    shape: tuple[Annotated[int, msgspec.Meta(ge=0)], ...]
    data_offsets: tuple[Annotated[int, msgspec.Meta(ge=0)], int]


def _safetensors_views(body: memoryview) -> dict[str, NDArray[Any]]:
    """The library's own reader copies everything twice, which a model of a gigabyte cannot afford."""
    start = 8 + struct.unpack_from("<Q", body)[0]
    views = {}
    for name, tensor in msgspec.json.decode(body[8:start], type=dict[str, _Tensor]).items():
        first, end = tensor.data_offsets
        views[name] = np.frombuffer(body[start:][first:end], _DTYPES[tensor.dtype]).reshape(tensor.shape)
    return views


def _kind(dtype: np.dtype[Any]) -> str:
    return "BOOL" if dtype.kind == "b" else f"{dtype.kind.upper()}{8 * dtype.itemsize}"


_DTYPES = {_kind(dtype): dtype for dtype in map(np.dtype, "?BHIQbhiqefd")}


def _safetensors_pieces(arrays: Mapping[str, NDArray[Any]]) -> Iterator[NDArray[np.uint8]]:
    """The library's own writer holds the GIL throughout, which would stall a server's predictions."""
    ordered = sorted(arrays.items(), key=lambda item: (-item[1].itemsize, item[0]))
    header, start = {}, 0
    for name, array in ordered:
        header[name] = _Tensor(_kind(array.dtype), array.shape, (start, start + array.nbytes))
        start += array.nbytes
    text = msgspec.json.encode(header)
    text += b" " * (-len(text) % 8)
    yield np.frombuffer(struct.pack("<Q", len(text)) + text, np.uint8)
    yield from (array.reshape(-1).view(np.uint8) for _, array in ordered)


def _joined(pieces: list[NDArray[np.uint8]]) -> bytes:
    """One copy, made by NumPy without the GIL: BytesIO lends its bytes for writing, and hands them over."""
    whole = io.BytesIO(bytes(sum(map(len, pieces))))
    np.concatenate(pieces, out=np.frombuffer(whole.getbuffer(), np.uint8))
    return whole.getvalue()


def _flatten(state: State, prefix: str, arrays: dict[str, NDArray[Any]], values: dict[str, Any]) -> None:
    for name, part in state.items():
        if isinstance(part, Section):
            _flatten(part, f"{prefix}{name}.", arrays, values)
        elif isinstance(part, np.ndarray):
            arrays[prefix + name] = np.ascontiguousarray(part)
        elif isinstance(part, list) and len(part) > _PIECE_ITEMS:
            values[prefix + name] = _encoded_in_pieces(part)
        else:
            values[prefix + name] = part


def _encoded_in_pieces(items: list[Any]) -> msgspec.Raw:
    """The same JSON, but other threads can run between the pieces."""
    starts = range(0, len(items), _PIECE_ITEMS)
    pieces = [msgspec.json.encode(items[start : start + _PIECE_ITEMS])[1:-1] for start in starts]
    return msgspec.Raw(b"".join([b"[", b",".join(pieces), b"]"]))
