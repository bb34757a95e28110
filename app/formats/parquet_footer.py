"""What a Parquet file will unpack to, read from its footer before anything is allocated.

pyarrow ends the whole process when it is asked about a damaged column chunk, so the two numbers needed are
read here, from Thrift's compact encoding.
"""

from collections.abc import Iterator

_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT, _UUID = range(1, 14)
_WIDTHS = {_TRUE: 1, _FALSE: 1, _BYTE: 1, _DOUBLE: 8, _UUID: 16}
# The numbers of the fields row_groups, columns and meta_data, and in that of the sizes.
_CHUNK = (4, 1, 3)
_NUM_VALUES, _UNCOMPRESSED_SIZE = (*_CHUNK, 5), (*_CHUNK, 6)


def unpacked_size(data: bytes) -> int:
    """The bytes of all column chunks, and at least one for each value. Damage is an `IndexError`."""
    length = int.from_bytes(data[-8:-4], "little")
    return sum(_Footer(data[-8 - length : -8]).sizes(_STRUCT, ()))


class _Footer:
    def __init__(self, data: bytes) -> None:
        self._data, self._position = data, 0

    def sizes(self, kind: int, path: tuple[int, ...]) -> Iterator[int]:
        """Pass over one value, giving the size of each column chunk in it."""
        if kind == _STRUCT:
            field = size = 0
            while header := self._byte():
                field = field + (header >> 4) if header >> 4 else self._signed()
                if (*path, field) in (_NUM_VALUES, _UNCOMPRESSED_SIZE) and header & 15 == _I64:
                    size = max(size, self._signed())
                elif header & 15 not in (_TRUE, _FALSE):
                    yield from self.sizes(header & 15, (*path, field))
            yield size
        elif kind in (_LIST, _SET):
            header = self._byte()
            for _ in range(self._unsigned() if header >> 4 == 15 else header >> 4):
                yield from self.sizes(header & 15, path)
        elif kind in (_I16, _I32, _I64):
            self._unsigned()
        elif kind == _BINARY or kind in _WIDTHS:
            width = _WIDTHS.get(kind) or self._unsigned()
            self._position += width - 1
            self._byte()
        else:
            raise IndexError("the footer holds a type that Parquet does not use")

    def _byte(self) -> int:
        self._position += 1
        return self._data[self._position - 1]

    def _unsigned(self) -> int:
        number = 0
        for shift in range(0, 70, 7):
            number |= ((byte := self._byte()) & 127) << shift
            if byte < 128:
                return number
        raise IndexError("a number in the footer is too long")

    def _signed(self) -> int:
        number = self._unsigned()
        return (number >> 1) ^ -(number & 1)
