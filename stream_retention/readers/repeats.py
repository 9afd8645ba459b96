"""Lets a short record be read once, however often it comes.

Python needs microseconds to find that a line is no event, and a few megabytes hold millions of
lines like "a" or "{}". So few bytes can be spelled in few ways.
"""

from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Ints
from stream_retention.compiled.text import Text
from stream_retention.events.clicks import Clicks
from stream_retention.formats.parse.extraction import Envelopes

_LONGEST = 7  # bytes. With its length, such a record fits into one integer.
_WORTH_IT = 256  # short records


class Distinct(NamedTuple):
    """The records that have to be read."""

    rows: Ints  # in their order
    places: Ints  # For every record, where in `rows` the one is that stands for it.


def distinct_among(records: Text, envelopes: Envelopes | None) -> Distinct | None:
    """None if few are short."""
    is_short = records.lengths <= _LONGEST
    if envelopes:
        is_short &= envelopes.keys.lengths == 0
    short = np.flatnonzero(is_short)
    if len(short) < _WORTH_IT:
        return None
    kinds = _as_integers(records.select(short))
    if envelopes:  # A record's time may become its event's.
        spellings = np.unique(kinds, return_inverse=True)[1]
        moments = np.unique(envelopes.times[short], return_inverse=True)[1]
        kinds = moments * len(short) + spellings
    _, firsts, own_kinds = np.unique(kinds, return_index=True, return_inverse=True)
    stand_ins = np.arange(len(is_short))
    stand_ins[short] = short[firsts][own_kinds]
    is_read = stand_ins == np.arange(len(is_short))
    return Distinct(np.flatnonzero(is_read), (np.cumsum(is_read) - 1)[stand_ins])


def _as_integers(records: Text) -> Ints:
    lengths = records.lengths
    integers = lengths << 8 * _LONGEST
    for index in range(int(lengths.max())):
        rows = np.flatnonzero(lengths > index)
        integers[rows] |= records.data[records.starts[rows] + index].astype(np.int64) << 8 * index
    return integers


def repeated(clicks: Clicks, origins: Ints, distinct: Distinct) -> tuple[Clicks, Ints]:
    """The clicks of all records and their origins, from those of the distinct ones."""
    counts = np.bincount(origins, minlength=len(distinct.rows))
    firsts = np.cumsum(counts) - counts
    all_counts = counts[distinct.places]
    all_firsts = np.cumsum(all_counts) - all_counts
    all_origins = np.arange(len(all_counts)).repeat(all_counts)
    within_record = np.arange(len(all_origins)) - all_firsts[all_origins]
    return clicks.select(firsts[distinct.places][all_origins] + within_record), all_origins
