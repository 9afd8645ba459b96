"""A scrape while the service reads a backlog at full speed, against one at rest."""

import signal
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks import servers, traffic
from benchmarks.measuring import Targets, require

RUNS, BEFORE, RESTING_SCRAPES, PAUSE = 3, 500_000, 300, 0.02
_HEADERS = {"Accept": "text/plain;version=0.0.4"}


class _Turn(NamedTuple):
    resting: list[float]
    busy: list[float]
    series: int
    events_a_second: float


def _scrapes(url: str, is_done: Callable[[str, int], bool]) -> list[float]:
    seconds: list[float] = []
    while True:
        time.sleep(PAUSE)
        began = time.perf_counter()
        status, text = servers.processes.get(f"{url}/metrics", _HEADERS)
        seconds.append(time.perf_counter() - began)
        require(status == 200, "a scrape failed")
        if is_done(text, len(seconds)):
            return seconds


def _has_lag(text: str) -> bool:
    lines = (x for x in text.splitlines() if x.startswith("stream_retention_consumer_lag"))
    return any(float(line.split()[-1]) for line in lines)


def _turn(at: servers.Servers, clicks: traffic.Traffic) -> _Turn:
    """The rest comes first. Later the signals add series, which would favour the busy scrapes."""
    topic = at.broker.create_topic(12)
    at.send(topic, clicks.select(slice(BEFORE)))
    service = at.serve(topic, topic, "--state-dir", at.folder / topic).ready()
    series = len(servers.processes.samples(service.scrape()))
    resting = _scrapes(service.url, lambda _, count: count == RESTING_SCRAPES)
    service.process.send_signal(signal.SIGSTOP)
    at.send(topic, clicks.select(slice(BEFORE, None)))
    service.process.send_signal(signal.SIGCONT)
    service.wait(lambda: _has_lag(service.scrape()), "the backlog")
    began = time.perf_counter()
    busy = _scrapes(service.url, lambda text, _: not _has_lag(text))
    rate = (len(clicks.times) - BEFORE) / (time.perf_counter() - began)
    service.kill()
    return _Turn(resting, busy, series, rate)


def main() -> None:
    clicks = traffic.draw().in_time_order()
    with servers.running() as at:
        turns = [_turn(at, clicks) for _ in range(RUNS)]
    rate = np.median([turn.events_a_second for turn in turns])
    print(f"{turns[0].series:,} series at rest. Intake: {rate:,.0f} events a second")
    resting = np.concatenate([turn.resting for turn in turns])
    busy = np.concatenate([turn.busy for turn in turns])
    for name, seconds in {"at rest": resting, "during intake": busy}.items():
        middle, high = np.percentile(seconds, [50, 99]) * 1000
        figures = f"median {middle:.1f} ms, 99th percentile {high:.1f} ms"
        print(f"{len(seconds)} scrapes {name}: {figures}")
    ratio = float(np.percentile(busy, 99) / np.percentile(resting, 99))
    targets = Targets()
    targets.check(f"intake makes a scrape {ratio:.2f} times as long", "2 at most", ratio <= 2)
    targets.finish()


if __name__ == "__main__":
    main()
