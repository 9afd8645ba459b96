"""Where simulated visitors come from. A visitor's number decides, so it never changes."""

import numpy as np

from stream_retention.compiled.arrays import Bools, Codes, Ints
from stream_retention.compiled.rows import Rows
from stream_retention.core.units import WEEK
from stream_retention.events.dimensions import DEVICE, MARK, SOURCE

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
CAMPAIGNS = [MARK + name for name in _SOURCES if name not in SOURCE.classes]


def _draws(visitors: Ints, salt: float, shares: list[float]) -> Ints:
    places: Ints = np.cumsum(shares)[:-1].searchsorted((visitors & 0xFFFFFFFF) * salt % 1)
    return places


def _devices(visitors: Ints) -> Codes:
    codes = np.array([DEVICE.classes.index(name) for name in _DEVICES], np.int32)
    return codes[_draws(visitors, 3**0.5, list(_DEVICES.values()))]


def values_of(visitors: Ints, first_campaign: int) -> dict[str, Codes]:
    """Their sources and devices. `CAMPAIGNS` stand among the names from `first_campaign` on."""
    codes = [
        SOURCE.classes.index(name)
        if name in SOURCE.classes
        else ~(first_campaign + CAMPAIGNS.index(MARK + name))
        for name in _SOURCES
    ]
    of_regulars = _draws(visitors, 2**0.5, [regulars for regulars, _ in _SOURCES.values()])
    of_one_timers = _draws(visitors, 2**0.5, [one_timers for _, one_timers in _SOURCES.values()])
    sources = np.array(codes, np.int32)[np.where(visitors % 2, of_one_timers, of_regulars)]
    return {SOURCE.name: sources, DEVICE.name: _devices(visitors)}


def are_on_phones(visitors: Ints) -> Bools:
    on_phones: Bools = _devices(visitors) == DEVICE.classes.index("phone")
    return on_phones


def with_churn(visits: Rows, start: int, stop: int) -> Rows:
    """Now and then a regular visitor leaves, and a newcomer with the same habits comes."""
    stays = (visits.times / _STAY + visits.visitors * 5**0.5 % 1).astype(np.int64)
    return visits._replace(
        visitors=visits.visitors + (stays % 64 << 32) * (1 - visits.visitors % 2)
    )
