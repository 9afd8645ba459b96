"""A column of strings as spans of one byte buffer, which kernels can read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Bools, Bytes, Ints
from stream_retention.compiled.intrinsics import find_byte
from stream_retention.compiled.jit import kernel


def as_bytes(buffer: bytes | bytearray) -> Bytes:
    """Always writable: Numba would compile each kernel a second time for read-only arrays."""
    return np.frombuffer(buffer if isinstance(buffer, bytearray) else bytearray(buffer), np.uint8)


def encode(text: str) -> bytes:
    """UTF-8 that loses nothing, even of a string with lone surrogates."""
    try:
        return text.encode("utf-8", "surrogateescape")
    except UnicodeEncodeError:
        return text.encode("utf-8", "surrogatepass")


class Text(NamedTuple):
    """Row i is `data[starts[i]:ends[i]]`. An absent value is an empty span."""

    data: Bytes
    starts: Ints
    ends: Ints

    @classmethod
    def absent(cls, rows: int) -> "Text":
        return cls(np.zeros(0, np.uint8), np.zeros(rows, np.int64), np.zeros(rows, np.int64))

    @classmethod
    def of_bytes(cls, values: Sequence[bytes]) -> "Text":
        lengths = np.fromiter(map(len, values), np.int64, len(values))
        ends = np.cumsum(lengths)
        return cls(as_bytes(bytearray().join(values)), ends - lengths, ends)

    @classmethod
    def of_strings(cls, values: Sequence[str]) -> "Text":
        """Raises TypeError if a value is no string."""
        try:
            joined = cls.of_lines(as_bytes("\n".join(values).encode() + b"\n"))
        except UnicodeEncodeError:
            pass
        else:
            if len(joined.starts) == len(values):
                return joined
        return cls.of_bytes([encode(value) for value in values])

    @classmethod
    def of_lines(cls, data: Bytes) -> "Text":
        """One row a line. The last line needs no line feed."""
        ends = np.empty(len(data) // 64 + 1, np.int64)
        count = _find_line_ends(data, ends)
        if count > len(ends):
            ends = np.empty(count, np.int64)
            _find_line_ends(data, ends)
        starts = np.zeros(count, np.int64)
        starts[1:] = ends[:count][:-1] + 1
        return cls(data, starts, ends[:count])

    @property
    def lengths(self) -> Ints:
        return self.ends - self.starts

    def select(self, rows: Bools | Ints) -> "Text":
        return Text(self.data, self.starts[rows], self.ends[rows])

    def only(self, rows: Bools) -> "Text":
        """With the other rows made absent."""
        return self._replace(ends=np.where(rows, self.ends, self.starts))

    def beside(self, other: "Text") -> tuple["Text", "Text"]:
        """Both columns, as spans of one buffer."""
        if other.data is self.data or not len(other.data):
            return self, other._replace(data=self.data)
        data, shift = np.concatenate([self.data, other.data]), len(self.data)
        return self._replace(data=data), Text(data, other.starts + shift, other.ends + shift)

    def values(self) -> list[bytes]:
        view = self.data.data
        spans = zip(self.starts.tolist(), self.ends.tolist(), strict=True)
        return [view[start:end].tobytes() for start, end in spans]

    def stripped(self) -> "Text":
        """Without ASCII white space at either end of a row."""
        result = Text(self.data, self.starts.copy(), self.ends.copy())
        _strip(*result)
        return result


@kernel
def _find_line_ends(data: Bytes, ends: Ints) -> int:
    """Fills as much of `ends` as there is, and counts all lines."""
    count = start = 0
    while start < len(data):
        end = find_byte(data, ord("\n"), start, len(data))
        if count < len(ends):
            ends[count] = end
        count += 1
        start = end + 1
    return count


@kernel
def _is_space(byte: int) -> bool:
    return byte == ord(" ") or ord("\t") <= byte <= ord("\r")


@kernel
def _strip(data: Bytes, starts: Ints, ends: Ints) -> None:
    for row in range(len(starts)):
        while starts[row] < ends[row] and _is_space(data[starts[row]]):
            starts[row] += 1
        while starts[row] < ends[row] and _is_space(data[ends[row] - 1]):
            ends[row] -= 1
