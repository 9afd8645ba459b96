"""Which of two clicks with the same time is a visitor's first.

Many logs have whole seconds, and one visitor's lines may be spread over several files. So the
choice goes by what the clicks say, and never by the order in which they were read.
"""

from typing import Any
from zlib import crc32

import numpy as np

from stream_retention.compiled.arrays import Ints
from stream_retention.compiled.jit import kernel
from stream_retention.events.origins import CAMPAIGN_SHIFT, CLASS_BITS, SOURCE_SHIFT
from stream_retention.web.arrivals import DIRECT, SOURCES

# An arrival:  | number of the entry page (bits 32-63) | origin (bits 0-31) |
ENTRY_SHIFT = 32
_DIRECT = SOURCES.index(DIRECT)


def checksum_of(name: str) -> int:
    """Stands for a name in a kernel. Its number would depend on the order of reading."""
    return crc32(name.encode())


@kernel
def precedence(arrival: int, time: int, entries: Ints, campaigns: Ints) -> tuple[int, Any, int]:
    """The lowest is the first click. `entries` and `campaigns` are the checksums of their names.

    A click from outside wins, as a link within the site counts as direct. Between equals it is a
    draw, which the time reshuffles so that no page is favoured.
    """
    origin = arrival & (1 << ENTRY_SHIFT) - 1
    source = (origin & CLASS_BITS) >> SOURCE_SHIFT
    mixed = np.uint64(entries[arrival >> ENTRY_SHIFT] ^ time) * np.uint64(0x9E3779B97F4A7C15)
    draw = np.int64(mixed >> np.uint64(32))
    kind = campaigns[origin >> CAMPAIGN_SHIFT] << CAMPAIGN_SHIFT | origin & CLASS_BITS
    return int(source <= _DIRECT), draw, kind
