"""A seeded combined log: 5 million lines over 14 days, from 600,000 visitors on 20,000 items."""

from pathlib import Path

import numpy as np

from benchmarks.measuring import BIG_LOG
from stream_retention.compiled.arrays import Ints
from stream_retention.simulator.rendering import log_time

LINES, VISITORS, ITEMS, SESSIONS = 5_000_000, 600_000, 20_000, 1_500_000
_START, _SPAN = 1_772_532_000, 14 * 86400
_BROWSERS = [
    f"Mozilla/5.0 ({system}) AppleWebKit/537.36 (KHTML, like Gecko) "
    f"Chrome/{version}.0 Safari/537.36"
    for system in (
        "Windows NT 10.0; Win64; x64",
        "X11; Linux x86_64",
        "Macintosh",
        "Linux; Android 14",
    )
    for version in range(40, 140)
]
_AGENTS = [*_BROWSERS, *["Mozilla/5.0 (compatible; Googlebot/2.1)", "curl/8.5.0"] * 6]


def _skewed(random: np.random.Generator, values: int, count: int, skew: float) -> Ints:
    weights = 1 / np.arange(10, values + 10) ** skew
    return random.choice(values, count, p=weights / weights.sum())


def _write(path: Path) -> None:
    random = np.random.default_rng(0)
    owners = np.concatenate(
        [np.arange(VISITORS), _skewed(random, VISITORS, SESSIONS - VISITORS, 0.5)]
    )
    sessions = np.concatenate([np.arange(SESSIONS), random.integers(0, SESSIONS, LINES - SESSIONS)])
    times = _START + random.integers(0, _SPAN, SESSIONS)[sessions] + random.integers(0, 600, LINES)
    visitors = owners[sessions]
    favourites = _skewed(random, ITEMS, VISITORS, 1.0)[visitors]
    items = np.where(random.random(LINES) < 0.4, favourites, _skewed(random, ITEMS, LINES, 1.0))
    # A server logs a request when it ends, so lines are a little out of order.
    order = np.argsort(times + random.exponential(0.3, LINES))
    columns = (times[order], visitors[order], items[order], random.integers(0, 100, LINES))
    with path.open("w") as file:
        for start in range(0, LINES, 100_000):
            rows = zip(
                *(column[start : start + 100_000].tolist() for column in columns), strict=True
            )
            file.writelines(_line(*row) for row in rows)


def _line(time: int, visitor: int, item: int, kind: int) -> str:
    """Of 100 lines, 8 are assets, 2 errors, 1 a POST, 3 from bots, and 10 have a query."""
    path = f"/static/app-{item % 50}.js" if kind < 8 else f"/articles/topic-{item}"
    path += f"?utm_source={visitor % 997}" if kind >= 90 else ""
    method, status = "POST" if kind == 10 else "GET", 404 if kind in (8, 9) else 200
    address = f"100.{64 + (visitor >> 16)}.{visitor >> 8 & 255}.{visitor & 255}"
    return (
        f'{address} - - [{log_time(time)}] "{method} {path} HTTP/1.1" {status} {1000 + item} '
        f'"https://www.example.org/" "{_AGENTS[visitor % len(_AGENTS)]}"\n'
    )


if __name__ == "__main__" and not BIG_LOG.exists():
    BIG_LOG.parent.mkdir(parents=True, exist_ok=True)
    _write(BIG_LOG.with_suffix(".part"))
    BIG_LOG.with_suffix(".part").rename(BIG_LOG)
