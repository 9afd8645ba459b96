"""Many items' visit histograms in three flat arrays."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Floats, Ints


class Histograms(NamedTuple):
    """Item i owns the cells `offsets[i]:offsets[i + 1]`, in rising order of r.

    In each cell, `f` visitors made `r` visits each. Both are floats, so that no sum overflows.
    """

    offsets: Ints
    r: Floats
    f: Floats

    @classmethod
    def of(cls, histograms: Iterable[Mapping[int, int]]) -> "Histograms":
        cells: list[tuple[int, int]] = []
        offsets = [0]
        for histogram in histograms:
            cells += sorted(cell for cell in histogram.items() if cell[1])
            offsets.append(len(cells))
        r, f = np.array(cells, np.float64).reshape(-1, 2).T
        return cls(np.array(offsets, np.int64), r.copy(), f.copy())

    @property
    def size(self) -> int:
        return len(self.offsets) - 1

    def as_dict(self, index: int) -> dict[int, int]:
        cells = slice(self.offsets[index], self.offsets[index + 1])
        pairs = zip(self.r[cells].tolist(), self.f[cells].tolist(), strict=True)
        return {int(r): int(f) for r, f in pairs}
