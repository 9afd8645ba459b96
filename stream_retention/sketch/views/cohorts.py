"""Of those who first came in each period, how many had a session in each later one."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from stream_retention.compiled.arrays import Floats, Ints


class Cohorts(Struct, frozen=True):
    """The triangle."""

    edges: list[int]  # of the periods
    cells: Floats  # by the first period, and by how many periods later. Scaled up.

    @classmethod
    def of_sessions(cls, edges: list[int], times: Ints, visitors: Ints, weight: float) -> "Cohorts":
        """From all sessions, in time order."""
        size, periods = len(edges) - 1, np.searchsorted(edges, times, "right") - 1
        _, firsts, people = np.unique(visitors, return_index=True, return_inverse=True)
        people, active = np.divmod(np.unique(people * size + periods), size)
        first = periods[firsts][people]
        cells = np.bincount(first * size + active - first, minlength=size * size)
        return cls(edges, cells.reshape(size, size).astype(float) * weight)

    @classmethod
    def of_people(cls, edges: list[int], first: Ints, periods: Ints, weight: float) -> "Cohorts":
        """From their first clicks, and the bits of their active periods."""
        size, is_listed = len(edges) - 1, first >= edges[0]
        cohorts, periods = (
            (first[is_listed] - edges[0]) // (edges[1] - edges[0]),
            periods[is_listed],
        )
        cells = [np.bincount(cohorts, periods >> later & 1, size) for later in range(size)]
        return cls(edges, np.column_stack(cells).astype(float) * weight)


def pool_cohorts(parts: Sequence[Cohorts | None]) -> Cohorts | None:
    known = [part for part in parts if part]
    alike = [part.cells for part in known if part.edges == known[0].edges]
    return Cohorts(known[0].edges, np.sum(alike, axis=0)) if known else None
