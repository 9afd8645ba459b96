"""Runs a Python decision once for each distinct value of a column."""

from collections.abc import Callable

import numpy as np

from stream_retention.compiled.arrays import Bools, Ints
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.table import Table, as_key, locate
from stream_retention.compiled.text import Text

_MAX_VALUES = 1 << 17
_MAX_BYTES = 8 << 20


class Verdicts:
    """Its owner clears it when it `is_full`, which bounds the memory."""

    def __init__(self, judge: Callable[[bytes], int]) -> None:
        self._judge = judge
        self.clear()

    def clear(self) -> None:
        self._table = Table(1)
        self._bytes = 0

    @property
    def is_full(self) -> bool:
        return self._table.used > _MAX_VALUES or self._bytes > _MAX_BYTES

    def of(self, text: Text, hashes: Ints, wanted: Bools) -> Ints:
        """The verdict on each wanted row, and 0 for the others."""
        self._table.reserve(len(hashes))
        slots, new_rows = np.empty_like(hashes), np.empty_like(hashes)
        new_rows = new_rows[: _enter(self._table.rows, hashes, wanted, slots, new_rows)]
        if len(new_rows):
            values = text.select(new_rows).values()
            self._table.rows[slots[new_rows], 1] = list(map(self._judge, values))
            self._table.used += len(values)
            self._bytes += sum(map(len, values))
        verdicts: Ints = self._table.rows[slots, 1] * wanted
        return verdicts


@kernel
def _enter(table: Ints, hashes: Ints, wanted: Bools, slots: Ints, new_rows: Ints) -> int:
    count = 0
    for row in range(len(hashes)):
        slots[row] = slot = locate(table, as_key(hashes[row])) if wanted[row] else 0
        if wanted[row] and table[slot, 0] == 0:
            table[slot, 0] = as_key(hashes[row])
            new_rows[count] = row
            count += 1
    return count
