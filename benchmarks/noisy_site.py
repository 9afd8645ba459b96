"""A simulated site with what the model leaves out: noisy days, site-wide swings, heavy visitors."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from stream_retention.compiled.hashing import HashKey
from stream_retention.compiled.rows import Rows
from stream_retention.core.units import DAY, HOUR
from stream_retention.events.clicks import Clicks
from stream_retention.simulator.incidents import StagedEvent, Staging
from stream_retention.simulator.rhythm import exposure, moments
from stream_retention.simulator.site import Item
from stream_retention.simulator.traffic import traffic
from stream_retention.sources.simulated import as_clicks

START = 20_000 * DAY
KEY = HashKey(1, 2)
ONE_TIMER_NOISE, SITE_NOISE = 0.3, 0.08  # standard deviations of a day's logarithm
HEAVY_VISITORS, HEAVY_DAYS, HEAVY_VISITS = 2, 10, (3, 12)  # for each item; their stay; visits a day
_HEADROOM = 1.25  # Swings thin the traffic, so it is drawn this much too dense.


def make_items(random: np.random.Generator, count: int, visitors: int) -> list[Item]:
    return [
        Item(f"/{place}", visitors, random.uniform(0.7, 0.92), random.uniform(0.3, 0.7))
        for place in range(count)
    ]


class _Noise:
    def __init__(self, site: Sequence[Item], random: np.random.Generator, noise: float) -> None:
        self._random, self._noise = random, noise
        self._one_timers = np.array([item.visitors * item.pi for item in site])
        self._places = np.arange(len(site), dtype=np.int32)
        self._heavy_items = self._places.repeat(HEAVY_VISITORS)
        self._heavy = np.zeros(len(self._heavy_items), np.int64)
        self._heavy_rates = np.zeros(len(self._heavy))
        self._numbers = 0

    def _new_numbers(self, count: int) -> np.ndarray:
        self._numbers += count
        return 2**40 + 2 * np.arange(self._numbers - count, self._numbers) + 1

    def __call__(self, regulars: Rows, start: int, stop: int) -> Rows:
        random, span = self._random, exposure(start, stop)
        swing = np.exp(random.normal(0, SITE_NOISE))
        regulars = regulars.select(random.random(regulars.size) < swing / _HEADROOM)
        levels = np.exp(random.normal(-(self._noise**2) / 2, self._noise, len(self._places)))
        once = self._places.repeat(random.poisson(self._one_timers * span * swing * levels))
        # A heavy visitor stops from one day to the next, and another may take the place later.
        turns = (random.random(len(self._heavy)) < 1 / HEAVY_DAYS) | (self._heavy == 0)
        self._heavy[turns] = self._new_numbers(int(turns.sum()))
        rates = random.uniform(*HEAVY_VISITS, len(turns)) * (random.random(len(turns)) < 0.75)
        self._heavy_rates[turns] = rates[turns]
        busy = np.arange(len(turns)).repeat(random.poisson(self._heavy_rates * 7 * span))
        visitors = np.concatenate([self._new_numbers(len(once)), self._heavy[busy]])
        times = moments(start, random.uniform(0, span, len(visitors)))
        return Rows.join(
            [regulars, Rows(times, visitors, np.concatenate([once, self._heavy_items[busy]]))]
        )


def hours(
    site: Sequence[Item],
    random: np.random.Generator,
    days: int,
    incidents: Sequence[StagedEvent] = (),
    noise: float = ONE_TIMER_NOISE,
) -> Iterator[tuple[int, Clicks]]:
    """Each hour's end and its clicks."""
    regulars = [replace(x, visitors=x.visitors * (1 - x.pi), pi=0).over(_HEADROOM) for x in site]
    changes = (_Noise(site, random, noise), Staging(site, incidents, random))
    names = [item.name for item in site]
    for number, day in enumerate(traffic(regulars, random, START, START + days * DAY, changes)):
        clicks = as_clicks(day, names, KEY)
        edges = START + number * DAY + np.arange(25) * HOUR
        cuts = clicks.times.searchsorted(edges).tolist()
        for hour in range(24):
            yield int(edges[hour + 1]), clicks.select(slice(cuts[hour], cuts[hour + 1]))
