"""How much one file may unpack to. Each limit grows with the file, so large exports pass."""

from collections.abc import Callable
from typing import NamedTuple

from stream_retention.readers.compression import DamageError

MIB = 1 << 20


class LimitError(DamageError):
    """The refusal of a file that would cost far more to read than a real one of its size."""


class Growth(NamedTuple):
    """A limit in bytes: a fixed part, and a multiple of the file's own size."""

    base: int
    factor: int

    def of(self, size: int) -> int:
        return self.base + self.factor * size

    def __str__(self) -> str:
        return f"the limit of {self.base // MIB} MiB plus {self.factor:,} times its size"


# gzip reaches 1,032 at the most. This also bounds how much of a long window is ever filled.
UNPACKED = Growth(256 * MIB, 1100)
TEMPORARY = Growth(256 * MIB, 100)
_BASE_MEMBERS, _BYTES_FOR_A_MEMBER = 2000, 64


class Allowance:
    """The sum of what a file has given in all its layers. It raises LimitError at too much."""

    def __init__(self, size: Callable[[], int]) -> None:
        """Of a pipe, `size` gives how much has come so far."""
        self.size = size
        self._unpacked = 0
        self._temporary = 0
        self._members = 0

    def add_unpacked(self, count: int) -> None:
        self._unpacked += count
        if self._unpacked > UNPACKED.of(self.size()):
            raise LimitError(f"unpacks to more than {UNPACKED}. Unpack it first")

    def add_temporary(self, count: int) -> None:
        self._temporary += count
        if self._temporary > TEMPORARY.of(self.size()):
            raise LimitError(f"needs a temporary file over {TEMPORARY}. Unpack it first")

    def add_member(self) -> None:
        self._members += 1
        if self._members > _BASE_MEMBERS + self.size() // _BYTES_FOR_A_MEMBER:
            raise LimitError(
                f"holds more files than the limit of {_BASE_MEMBERS:,} plus one for each "
                f"{_BYTES_FOR_A_MEMBER} bytes of its size. Unpack it first"
            )
