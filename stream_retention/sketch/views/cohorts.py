"""Of those who first came in each period, how many had a session in each later one."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from stream_retention.compiled.arrays import Floats, Ints
from stream_retention.sketch.settings import MOST_COHORTS
from stream_retention.sketch.store.absent import CohortRows
from stream_retention.sketch.store.people import A_MONDAY
from stream_retention.sketch.views.arrivals import Newcomers


class Cohorts(Struct, frozen=True):
    """The triangle of those counts."""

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
    def of_newcomers(cls, newcomers: Newcomers, period: int, memory_span: int) -> "Cohorts":
        """Of the periods whose newcomers are all still remembered, up to the present one."""
        assert newcomers.periods is not None
        end = newcomers.known_until
        latest = (end - 1 - A_MONDAY) // period * period + A_MONDAY
        size = min((memory_span - (end - latest)) // period + 1, MOST_COHORTS)
        edges = [latest + period * step for step in range(1 - size, 2)]
        present = CohortRows(newcomers.first, newcomers.periods, np.ones_like(newcomers.first))
        cells = np.zeros((size, size))
        for rows in filter(None, (present, newcomers.absent)):
            is_listed = rows.first >= edges[0]
            cohorts = (rows.first[is_listed] - edges[0]) // period
            active, sizes = rows.periods[is_listed], rows.sizes[is_listed]
            for later in range(size):
                cells[:, later] += np.bincount(cohorts, sizes * (active >> later & 1), size)
        return cls(edges, cells * newcomers.weight)


def add_cohorts(parts: Sequence[Cohorts | None]) -> Cohorts | None:
    known = [part for part in parts if part]
    alike = [part.cells for part in known if part.edges == known[0].edges]
    return Cohorts(known[0].edges, np.sum(alike, axis=0)) if known else None
