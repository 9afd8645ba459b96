"""Many items' visit histograms in three flat arrays."""

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Floats, Ints


class Histograms(NamedTuple):
    """The histograms of many items, in shared arrays.

    Item i owns the cells `offsets[i]:offsets[i + 1]`, in rising order of r.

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

    @classmethod
    def of_cells(cls, size: int, owners: Ints, r: Ints, f: Ints | Floats) -> "Histograms":
        """From cells in any order, with r under 2**32. Cells of one item and r are added."""
        keys, cell_of = np.unique(owners << 32 | r, return_inverse=True)
        offsets = (keys >> 32).searchsorted(np.arange(size + 1))
        return cls(
            offsets, (keys & 0xFFFFFFFF).astype(float), np.bincount(cell_of, f).astype(float)
        )

    def owners(self) -> Ints:
        """The item of each cell."""
        return np.arange(self.size).repeat(np.diff(self.offsets))

    @property
    def size(self) -> int:
        return len(self.offsets) - 1

    def select(self, items: Ints) -> "Histograms":
        sizes = self.offsets[items + 1] - self.offsets[items]
        cells = np.arange(sizes.sum()) + (self.offsets[items + 1] - sizes.cumsum()).repeat(sizes)
        return Histograms(np.insert(sizes.cumsum(), 0, 0), self.r[cells], self.f[cells])

    def as_dicts(self, items: Ints) -> list[dict[int, int]]:
        offsets, *columns = self.select(items)
        r, f = (column.astype(np.int64).tolist() for column in columns)
        pairs = zip(r, f, strict=True)
        return [dict(islice(pairs, size)) for size in np.diff(offsets).tolist()]
