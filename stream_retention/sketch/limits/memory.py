"""What the counts cost in bytes, reckoned from their numbers of rows.

The allocator's own figures would differ between a run and its replay, and with them the sample.
Each cost is the most that a row takes, which is while its table is being resized.
"""

import numpy as np

from stream_retention.compiled.arrays import Ints
from stream_retention.sketch.store.counts import BROWSER_ROW_BYTES, Counts
from stream_retention.sketch.store.items import size_of_name

_PAIR = 16 / 0.8 + 16 / 0.55
_VISIT = 20
_SESSION_ROW = 160
# A held click is copied and counted provisionally at each refit.
HELD_CLICK = 400
ROBOT_ROW = 200
_PERSON = 48 / 0.8 + 48 / 0.55
_CAMPAIGN = 500
_ITEM = 300
# Its totals, and its figures in the published snapshot and the one being made.
_ITEM_IN_WINDOW = 1200


def _each_item(counts: Counts) -> int:
    return _ITEM + _ITEM_IN_WINDOW * len(counts.windows)


def item_bytes(counts: Counts) -> int:
    return (len(counts.items) + counts.items.section_count) * _each_item(
        counts
    ) + counts.items.name_bytes


def bytes_of_items(counts: Counts, names: list[str]) -> Ints:
    return np.fromiter(map(size_of_name, names), np.int64, len(names)) + _each_item(counts)


def sampled_bytes(counts: Counts) -> int:
    """The part that sampling shrinks."""
    pairs = sum(window.pairs.used + window.tail.used for window in counts.windows)
    visits = counts.visits.size + counts.set_aside.size + counts.sessions.ended.size
    rows = int(pairs * _PAIR + counts.people.table.used * _PERSON)
    return rows + visits * _VISIT + counts.sessions.size * _SESSION_ROW


def total_bytes(counts: Counts) -> int:
    waiting = counts.reorderer.held.size * HELD_CLICK + counts.robots.table.used * ROBOT_ROW
    signs = counts.browsers.table.used * BROWSER_ROW_BYTES
    campaigns = (len(counts.people.campaigns) - 1) * _CAMPAIGN
    return item_bytes(counts) + sampled_bytes(counts) + waiting + signs + campaigns
