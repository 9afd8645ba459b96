"""Several small numbers in as few 64-bit words as hold them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_retention.compiled.arrays import Ints

_WORD_BITS = 63  # so that no word is negative


class BitField(NamedTuple):
    """Where one number lies in a row of words."""

    word: int
    shift: int
    width: int

    def get(self, rows: Ints) -> Ints:
        return (rows[:, self.word] >> self.shift) & ((1 << self.width) - 1)

    def fill(self, rows: Ints, values: NDArray[Any]) -> None:
        """Writes into rows in which this field is still 0."""
        rows[:, self.word] |= np.left_shift(values, self.shift, dtype=np.int64)

    def set(self, rows: Ints, values: NDArray[Any]) -> None:
        rows[:, self.word] &= ~(((1 << self.width) - 1) << self.shift)
        self.fill(rows, values)


def lay_out(widths: Mapping[str, int], taken_bits: int = 0) -> dict[str, BitField]:
    """Places the fields one after the other, behind the first word's lowest `taken_bits`."""
    fields, word, shift = {}, 0, taken_bits
    for name, width in widths.items():
        if shift + width > _WORD_BITS:
            word, shift = word + 1, 0
        fields[name] = BitField(word, shift, width)
        shift += width
    return fields
