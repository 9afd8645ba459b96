"""Which figures the table and the page list for a period, and when a value is withheld."""

import numpy as np

from stream_retention.compiled.arrays import Floats
from stream_retention.results.figure import Catalogue, Prerequisite
from stream_retention.results.snapshot import Snapshot
from stream_retention.signals.scores import DROP
from stream_retention.signals.window_pair import in_words

FEWEST_COMPARED = 10  # A share of fewer people is withheld.
POOR_FIT_BELOW = 0.01  # a p-value
_TOO_WIDE = 0.6
_NARROW_ENOUGH = 0.4
_ENOUGH_REPEATERS = 25


def is_watched(snapshot: Snapshot) -> bool:
    """Whether the period is watched for a drop."""
    return DROP in snapshot.items.verdicts.judged


def _meets(snapshot: Snapshot, prerequisite: Prerequisite | None) -> bool:
    match prerequisite:
        case None:
            return True
        case Prerequisite.PREVIOUS_PERIOD:
            return snapshot.site.observed_return is not None
        case Prerequisite.NEXT_PERIOD:
            largest = (groups[0] for groups in snapshot.arrivals.values() if groups)
            return any(group.returned_visitors is not None for group in largest)
        case Prerequisite.WATCH:
            return is_watched(snapshot)


def headings_of(catalogue: Catalogue, snapshot: Snapshot) -> dict[str, str]:
    """The heading of each figure that the period has a column for, by the figure's name."""
    wait = in_words(snapshot._arrivals.wait) if snapshot._arrivals else ""
    headings = {}
    for figure in catalogue.listed():
        if figure.listing and _meets(snapshot, figure.listing.prerequisite):
            qualifier = figure.listing.qualifier.format(wait=wait)
            headings[figure.name] = f"{figure.label} {qualifier}".strip()
    return headings


def data_needed(low: Floats, high: Floats, repeaters: Floats) -> Floats:
    """How many times the data an estimate needs to mean something. 0 if it does."""
    width = np.nan_to_num(high - low)
    times = np.maximum((width / _NARROW_ENOUGH) ** 2, _ENOUGH_REPEATERS / np.maximum(repeaters, 1))
    return np.where(width > _TOO_WIDE, np.ceil(times), 0)
