"""Where a click came from, as one number.

    | campaign | source | device |
     bits 5-30  bits 2-4 bits 0-1

The last two are places in `web.arrivals.SOURCES` and `DEVICES`. In `Clicks`, the campaign is a
place in the batch's names, and in the sketch one in its own list.
"""

import numpy as np

from stream_retention.compiled.arrays import Bools, Codes, Ints
from stream_retention.web.arrivals import DEVICES, SOURCES

SOURCE_SHIFT, CAMPAIGN_SHIFT = 2, 5
DEVICE_BITS, CLASS_BITS = len(DEVICES) - 1, (1 << CAMPAIGN_SHIFT) - 1
CAMPAIGN = len(SOURCES) - 1
# No item's name begins with this. It marks a campaign among a batch's names, and a section among
# the sketch's.
MARK = "\uffff"


def are_campaigns(origins: Codes | Ints) -> Bools:
    result: Bools = (origins & CLASS_BITS) >> SOURCE_SHIFT == CAMPAIGN
    return result


def campaigns_in(origins: Codes) -> Codes:
    return origins[are_campaigns(origins)] >> CAMPAIGN_SHIFT


def with_campaigns(origins: Codes, campaigns: Codes | Ints) -> Codes:
    """With these in place of `campaigns_in(origins)`."""
    if len(campaigns):
        origins, rows = origins.copy(), np.flatnonzero(are_campaigns(origins))
        origins[rows] = origins[rows] & CLASS_BITS | campaigns << CAMPAIGN_SHIFT
    return origins
