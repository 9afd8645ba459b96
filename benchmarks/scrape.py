"""A scrape while the service reads a backlog at full speed, against one at rest."""

import signal
import time
from collections.abc import Callable

import numpy as np

from benchmarks import servers, traffic
from benchmarks.measuring import Targets, require

BEFORE, PAUSE = 500_000, 0.02
_HEADERS = {"Accept": "text/plain;version=0.0.4"}


def _scrapes(url: str, is_done: Callable[[str, int], bool]) -> list[float]:
    """Seconds for 10,000 series, as alerts add series along the way."""
    seconds: list[float] = []
    while True:
        time.sleep(PAUSE)
        began = time.perf_counter()
        status, text = servers.processes.get(f"{url}/metrics", _HEADERS)
        took = time.perf_counter() - began
        seconds.append(took * 10_000 / (text.count("\n") - text.count("\n#")))
        require(status == 200, "a scrape failed")
        if is_done(text, len(seconds)):
            return seconds


def _has_lag(text: str) -> bool:
    lines = (x for x in text.splitlines() if x.startswith("stream_retention_consumer_lag"))
    return any(float(line.split()[-1]) for line in lines)


def main() -> None:
    clicks = traffic.draw().in_time_order()
    with servers.running() as at:
        topic = at.broker.create_topic(12)
        at.send(topic, clicks.select(slice(BEFORE)))
        service = at.serve(topic, topic, "--state-dir", at.folder / "state").ready()
        service.process.send_signal(signal.SIGSTOP)
        at.send(topic, clicks.select(slice(BEFORE, None)))
        service.process.send_signal(signal.SIGCONT)
        service.wait(lambda: _has_lag(service.scrape()), "the backlog")
        began = time.perf_counter()
        busy = _scrapes(service.url, lambda text, _: not _has_lag(text))
        rate = (len(clicks.times) - BEFORE) / (time.perf_counter() - began)
        service.having_read(len(clicks.times))
        resting = _scrapes(service.url, lambda _, count: count == len(busy))
        series = len(servers.processes.samples(service.scrape()))
    print(
        f"{len(busy)} scrapes each, of up to {series:,} series. Intake: {rate:,.0f} events a second"
    )
    for name, seconds in {"at rest": resting, "during intake": busy}.items():
        middle, high = np.percentile(seconds, [50, 99]) * 1000
        print(f"{name}, for 10,000 series: median {middle:.1f} ms, 99th percentile {high:.1f} ms")
    ratio = float(np.percentile(busy, 99) / np.percentile(resting, 99))
    targets = Targets()
    targets.check(f"intake makes a scrape {ratio:.2f} times as long", "2 at most", ratio <= 2)
    targets.finish()


if __name__ == "__main__":
    main()
