"""A request of the Open Inference Protocol to a batch, with JSON or binary tensors.

A shape is only a claim: it is checked against the bytes that came before anything of its size is made.
"""

import math
import re
import zlib
from collections.abc import Sequence
from itertools import chain
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from app.formats.errors import ReadError, TooLarge, UnsupportedFormat
from app.formats.options import BodyLimits
from app.formats.readers import gather
from app.formats.rows import Parsed, Reading
from app.formats.streams import check_rows, check_size
from app.formats.table import Roles, check_columns, respelled
from learners.errors import quoted
from learners.features.encoder import Coded, Column, Encoder

HEADER_LENGTH = "Inference-Header-Content-Length"
STORED_AS = {
    "BOOL": "?",
    **{f"{sign}INT{8 * n}": f"<{code}{n}" for sign, code in (("", "i"), ("U", "u")) for n in (1, 2, 4, 8)},
    **{f"FP{8 * n}": f"<f{n}" for n in (2, 4, 8)},
    "BF16": "<u2",
    "BYTES": "O",
}

_LENGTH_BYTES, _DOUBLE_BYTES = 4, 8


class _TensorParameters(msgspec.Struct):
    binary_data_size: Annotated[int, msgspec.Meta(ge=0)] | None = None


class _Tensor(msgspec.Struct):
    name: Annotated[str, msgspec.Meta(min_length=1)]
    shape: Annotated[list[Annotated[int, msgspec.Meta(ge=0, le=2**62)]], msgspec.Meta(max_length=8)]
    datatype: str
    parameters: _TensorParameters | None = None
    data: msgspec.Raw = msgspec.Raw()


class OutputParameters(msgspec.Struct):
    binary_data: bool | None = None
    classification: int = 0
    shared_memory_region: str | None = None


class WantedOutput(msgspec.Struct):
    name: str
    parameters: OutputParameters | None = None


class RequestParameters(msgspec.Struct):
    """Those of other servers are passed over, as the protocol asks."""

    binary_data_output: bool = False
    min_version: Annotated[int, msgspec.Meta(ge=0)] | None = None
    threshold: Annotated[float, msgspec.Meta(ge=0, le=1)] | None = None


class Request(msgspec.Struct):
    inputs: list[_Tensor]
    id: str | None = None
    parameters: RequestParameters | None = None
    outputs: list[WantedOutput] | None = None


class Envelope(NamedTuple):
    """`binary` holds the data of the binary tensors, one after another."""

    request: Request
    binary: memoryview


def open_envelope(body: bytes, header_length: str | None, encoding: str, limits: BodyLimits) -> Envelope:
    body = _decompressed(body, encoding.strip().lower(), limits)
    if header_length is not None and not (
        re.fullmatch("[0-9]{1,18}", header_length) and int(header_length) <= len(body)
    ):
        raise ReadError(f"{HEADER_LENGTH} is {quoted(header_length)}, but the body has {len(body)} bytes")
    length = len(body) if header_length is None else int(header_length)
    text = body[:length]
    # Triton's client writes an unknown number so, though it is not JSON.
    if b"NaN" in text:
        marked = np.frombuffer(text, np.uint8).copy()
        marked[_structure(text) == ord("N")] = 0
        text = marked.tobytes().replace(b"\0a\0", b"null")
    try:
        return Envelope(msgspec.json.decode(text, type=Request), memoryview(body)[length:])
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ReadError(f"the body is not an inference request: {str(error)[:200]}") from None


def read_tensors(envelope: Envelope, reading: Reading, encoder: Encoder, width: int) -> Parsed:
    """`width` counts the model's fields if they have no names, and is otherwise 0."""
    tensors, binary = envelope.request.inputs, envelope.binary
    n_rows, names = _layout(tensors, width, reading)
    columns: list[Column] = []
    for tensor in tensors:
        if tensor.datatype not in STORED_AS:
            raise _wrong(tensor, f"the datatype {quoted(tensor.datatype)} is none of {', '.join(STORED_AS)}")
        size = tensor.parameters.binary_data_size if tensor.parameters else None
        if (size is None) == (not len(tensor.data)):
            raise _wrong(tensor, "it needs either `data` or the parameter `binary_data_size`")
        if size is None:
            values = _from_json(tensor, reading.limits)
        elif size > len(binary):
            raise _wrong(tensor, f"binary_data_size is {size}, but only {len(binary)} bytes are left")
        else:
            values, binary = _from_binary(tensor, binary[:size]), binary[size:]
        table = values.reshape(n_rows, math.prod(tensor.shape[1:]))
        columns += [Coded.of(column.tolist()) if table.dtype == object else column for column in table.T]
    if binary:
        raise ReadError(f"{len(binary)} bytes of the body belong to no tensor; check each binary_data_size")
    roles, places = Roles.assign(names, None, None, reading), reading.place(np.zeros(n_rows, np.int64))
    runs = [respelled(roles, {at: columns[at] for at in roles.fields}, places, reading)] if n_rows else []
    return gather(runs, reading, encoder)


def _layout(tensors: Sequence[_Tensor], width: int, reading: Reading) -> tuple[int, list[str]]:
    """The number of rows, and the field of each column."""
    if not tensors:
        raise ReadError("`inputs` is empty; send a tensor for each field")
    check_columns(len(tensors))
    first = tensors[0]
    for tensor in tensors:
        if len(tensor.shape) not in (1, 2) or tensor.shape[1:] == [0]:
            raise _wrong(tensor, f"its shape is [N], [N, 1] or [N, D], not {tensor.shape}")
        if tensor.shape[0] != first.shape[0]:
            raise _wrong(
                tensor, f"it has {tensor.shape[0]} rows, but {quoted(first.name)} has {first.shape[0]}"
            )
    check_rows(first.shape[0], reading.limits)
    widths = [math.prod(tensor.shape[1:]) for tensor in tensors]
    check_columns(sum(widths))
    if width and len(tensors) == 1 and (widths[0] > 1 or not first.name.isdecimal()):
        if widths[0] < width:
            raise _wrong(first, f"the model has {width} unnamed fields, so the shape is [N, {width}]")
        if widths[0] > width:
            reading.warn(f"the model knows only the first {width} of these {widths[0]} columns")
        return first.shape[0], list(map(str, range(widths[0])))
    reading.count_names(sum(len(tensor.name) * n for tensor, n in zip(tensors, widths, strict=True)))
    # A row of several values is a list in its field, whose items have dotted names.
    return first.shape[0], [
        tensor.name if n == 1 else f"{tensor.name}.{place}"
        for tensor, n in zip(tensors, widths, strict=True)
        for place in range(n)
    ]


def _from_json(tensor: _Tensor, limits: BodyLimits | None) -> NDArray[Any]:
    text, size, kind = bytes(tensor.data), math.prod(tensor.shape), np.dtype(STORED_AS[tensor.datatype])
    # Counted before they are decoded, since each value then takes many times its bytes.
    commas, arrays = map(_structure(text).tobytes().count, b",[")
    miscounted = f"`data` does not have the {size} values of the shape {tensor.shape}"
    if commas != max(size - 1, 0) or arrays not in (0, 1, 1 + tensor.shape[0]):
        raise _wrong(tensor, miscounted)
    if limits and size > limits.body_bytes // _DOUBLE_BYTES:
        raise TooLarge(
            f"input {quoted(tensor.name)}: as doubles, its values are past the max_body_bytes limit of "
            f"{limits.body_bytes}; send fewer rows at once"
        )
    is_real = tensor.datatype.startswith(("FP", "BF"))
    item: Any = float | None if is_real else {"O": str | None, "b": bool}.get(kind.kind, int)
    is_nested = len(tensor.shape) == 2 and arrays > 1
    try:
        values = msgspec.json.decode(text, type=list[list[item]] if is_nested else list[item])
        if is_nested and set(map(len, values)) != {tensor.shape[1]}:
            raise _wrong(tensor, f"the rows of `data` do not have the shape {tensor.shape}")
        flat = list(chain.from_iterable(values)) if is_nested else values
        # Reals stay as they were written, as they do in any other JSON.
        array = np.array(flat, np.float64 if is_real else kind)
    except (msgspec.DecodeError, UnicodeDecodeError, OverflowError) as error:
        raise _wrong(tensor, f"`data` is not an array of {tensor.datatype}: {str(error)[:200]}") from None
    if len(array) != size:
        raise _wrong(tensor, miscounted)
    return array


def _structure(text: bytes) -> NDArray[np.uint8]:
    """The bytes of some JSON, with zeros for those inside its strings."""
    codes = np.frombuffer(text.replace(b"\\\\", b"__").replace(b'\\"', b"__"), np.uint8)
    return np.asarray(codes * ~np.logical_xor.accumulate(codes == ord('"')))


def _from_binary(tensor: _Tensor, data: memoryview) -> NDArray[Any]:
    size, kind = math.prod(tensor.shape), np.dtype(STORED_AS[tensor.datatype])
    if tensor.datatype == "BYTES":
        return np.array(_strings(tensor, data, size), object)
    if len(data) != size * kind.itemsize:
        raise _wrong(
            tensor,
            f"{tensor.datatype} in the shape {tensor.shape} takes {size * kind.itemsize} bytes, "
            f"not {len(data)}",
        )
    if tensor.datatype == "BOOL":
        return np.asarray(np.frombuffer(data, np.uint8) != 0)
    values = np.frombuffer(data, kind)
    if tensor.datatype == "BF16":
        values = (values.astype(np.uint32) << 16).view(np.float32)
    # Arithmetic on a signalling NaN would warn.
    return np.where(np.isnan(values), np.nan, values) if values.dtype.kind == "f" else values


def _strings(tensor: _Tensor, data: memoryview, size: int) -> list[str]:
    """Each comes after its length."""
    strings: list[str] = []
    end = 0
    while len(strings) < size and end + _LENGTH_BYTES * (size - len(strings)) <= len(data):
        start = end + _LENGTH_BYTES
        end = start + int.from_bytes(data[end:start], "little")
        if end <= len(data):
            try:
                strings.append(str(data[start:end], "utf-8"))
            except UnicodeDecodeError:
                raise _wrong(tensor, f"value {len(strings) + 1} is not UTF-8") from None
    if len(strings) != size or end != len(data):
        raise _wrong(tensor, f"its {len(data)} bytes are not the {size} strings of the shape {tensor.shape}")
    return strings


def _decompressed(body: bytes, encoding: str, limits: BodyLimits) -> bytes:
    if encoding in ("", "identity"):
        return body
    if encoding not in ("gzip", "deflate"):
        raise UnsupportedFormat(
            f"the content encoding {quoted(encoding)} is not supported; use gzip or deflate"
        )
    inflater = zlib.decompressobj(zlib.MAX_WBITS + 32)
    try:
        body = inflater.decompress(body, limits.body_bytes + 1)
    except zlib.error as error:
        raise ReadError(f"the {encoding} data is damaged: {error}") from None
    check_size(len(body), limits)
    if not inflater.eof or inflater.unused_data:
        raise ReadError(f"the {encoding} data is cut short, or other bytes follow it")
    return body


def _wrong(tensor: _Tensor, reason: str) -> ReadError:
    return ReadError(f"input {quoted(tensor.name)}: {reason}")
