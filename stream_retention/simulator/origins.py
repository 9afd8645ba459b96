"""Where simulated visitors come from. A visitor's number decides, so it never changes."""

import numpy as np

from stream_retention.compiled.arrays import Bools, Codes, Ints
from stream_retention.compiled.rows import Rows
from stream_retention.core.units import WEEK
from stream_retention.events.origins import (
    CAMPAIGN,
    CAMPAIGN_SHIFT,
    DEVICE_BITS,
    MARK,
    SOURCE_SHIFT,
)
from stream_retention.web.arrivals import DEVICES, SOURCES

# Each one's share among regular visitors, and among one-timers.
_SOURCES = {
    "search": (0.38, 0.42),
    "direct": (0.26, 0.28),
    "social": (0.11, 0.13),
    "other site": (0.08, 0.09),
    "AI assistant": (0.05, 0.06),
    "newsletter": (0.12, 0.02),
}
_DEVICES = {"desktop": 0.55, "phone": 0.4, "tablet": 0.05}
_STAY = 26 * WEEK
CAMPAIGNS = [MARK + name for name in _SOURCES if name not in SOURCES]


def _draws(visitors: Ints, salt: float, shares: list[float]) -> Ints:
    places: Ints = np.cumsum(shares)[:-1].searchsorted((visitors & 0xFFFFFFFF) * salt % 1)
    return places


def origins_of(visitors: Ints, first_campaign: int) -> Codes:
    """`CAMPAIGNS` stand among the clicks' names from `first_campaign` on."""
    codes = np.array(
        [
            SOURCES.index(name) << SOURCE_SHIFT
            if name in SOURCES
            else first_campaign + CAMPAIGNS.index(MARK + name) << CAMPAIGN_SHIFT
            | CAMPAIGN << SOURCE_SHIFT
            for name in _SOURCES
        ]
    )
    regular, once = (
        _draws(visitors, 2**0.5, list(x)) for x in zip(*_SOURCES.values(), strict=True)
    )
    devices = np.array(list(map(DEVICES.index, _DEVICES)))[
        _draws(visitors, 3**0.5, [*_DEVICES.values()])
    ]
    origins: Codes = (codes[np.where(visitors % 2, once, regular)] | devices).astype(np.int32)
    return origins


def are_on_phones(visitors: Ints) -> Bools:
    on_phones: Bools = origins_of(visitors, 0) & DEVICE_BITS == DEVICES.index("phone")
    return on_phones


def with_churn(visits: Rows, start: int, stop: int) -> Rows:
    """Now and then a regular visitor leaves, and a newcomer with the same habits comes."""
    stays = (visits.times / _STAY + visits.visitors * 5**0.5 % 1).astype(np.int64)
    return visits._replace(
        visitors=visits.visitors + (stays % 64 << 32) * (1 - visits.visitors % 2)
    )
