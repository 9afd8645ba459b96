"""Simulated clicks as the records that a site would write. Each comes with its Kafka key."""

import json
import time
from collections.abc import Iterator, Sequence
from functools import lru_cache
from random import Random

import numpy as np

from stream_retention.compiled.rows import Rows
from stream_retention.core.units import SECOND
from stream_retention.simulator.people import Browsing, Request
from stream_retention.simulator.robots import RobotTraffic
from stream_retention.web.networks import subscriber_of

_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # whatever the locale
_ROBOTS_TO_A_CLICK = 0.6
_AGENTS = (
    "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0",
    "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 Chrome/138.0 Safari/537.36",
    "Mozilla/5.0 (iPhone; CPU iPhone OS 18_5 like Mac OS X) AppleWebKit/605.1.15 Safari/604.1",
)


def json_records(clicks: Rows, names: Sequence[str]) -> Iterator[tuple[str, str]]:
    quoted = [json.dumps(name) for name in names]
    times = np.datetime_as_string(clicks.times.astype("datetime64[us]"), "ms", "UTC").tolist()
    for moment, number, item in zip(
        times, clicks.visitors.tolist(), clicks.items.tolist(), strict=True
    ):
        yield f"v-{number}", f'{{"visitor":"v-{number}","item":{quoted[item]},"time":"{moment}"}}'


@lru_cache(maxsize=1)
def log_time(second: int) -> str:
    moment = time.gmtime(second)
    return time.strftime(f"%d/{_MONTHS[moment.tm_mon - 1]}/%Y:%H:%M:%S +0000", moment)


def log_records(clicks: Rows, names: Sequence[str]) -> Iterator[tuple[str, str]]:
    for moment, number, item in zip(*(column.tolist() for column in clicks), strict=True):
        address = f"2001:db8::{number >> 16:x}:{number & 0xFFFF:x}"
        request = f'"GET {names[item]} HTTP/1.1" 200 5120 "-" "{_AGENTS[number % len(_AGENTS)]}"'
        yield address, f"{address} - - [{log_time(moment // SECOND)}] {request}"


class RealisticLog:
    """The same clicks as a server logs them: among assets, prefetches, feeds and robots."""

    def __init__(self, seed: int, names: Sequence[str], has_assets: bool) -> None:
        self._people, self._robots = Browsing(seed, has_assets), RobotTraffic(seed, names)
        self._random = Random(seed + 1)

    def __call__(self, clicks: Rows, names: Sequence[str]) -> Iterator[tuple[str, str]]:
        requests: list[Request] = []
        for moment, person, item in zip(*(column.tolist() for column in clicks), strict=True):
            requests += self._people.requests(moment, person, names[item])
            if self._random.random() < _ROBOTS_TO_A_CLICK:
                requests += self._robots.requests(moment)
        for moment, address, agent, target, referrer, status, method in sorted(requests):
            request = f'"{method} {target} HTTP/1.1" {status} 5120 "{referrer}" "{agent}"'
            yield subscriber_of(address), f"{address} - - [{log_time(moment // SECOND)}] {request}"
