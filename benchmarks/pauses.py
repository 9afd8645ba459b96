"""A service with 10 million pairs: how long intake pauses, and what a checkpoint writes."""

import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter, sleep
from typing import Any

from benchmarks.measuring import CACHE, Targets, require
from benchmarks.memory import batches, item_pairs, provide
from stream_retention import Tracker
from stream_retention.app.checkpointer import Checkpointer
from stream_retention.app.service import Service, Timing
from stream_retention.core.units import HOUR, MINUTE, SECOND, WEEK
from stream_retention.engine.sketch import Sketch
from stream_retention.events.clicks import Clicks
from stream_retention.sources.source import Delivery, SourceStatus
from stream_retention.state.folder import StateFolder

INPUT, INTERVAL, SPEED = "10-million-pairs", 30 * SECOND, 200


class Replay:
    """Delivers the clicks up to a time, and notes how long the service takes to ask again."""

    def __init__(self, stream: Iterator[Clicks]) -> None:
        self._stream, self._coming, self._asked_at = stream, next(stream), 0.0
        self.pauses: list[float] = []
        self.now = int(self._coming.times[0])

    def until(self, time: int) -> Clicks:
        while self._coming.times[-1] < time:
            self._coming = Clicks.join([self._coming, next(self._stream)])
        cut, self.now = int(self._coming.times.searchsorted(time)), time
        due, self._coming = self._coming.select(slice(cut)), self._coming.select(slice(cut, None))
        return due

    def poll(self) -> Delivery:
        self.pauses += [perf_counter() - self._asked_at] if self._asked_at else []
        sleep(0.02)
        self._asked_at = perf_counter()
        return Delivery(self.until(self.now + SPEED * SECOND // 50))

    def status(self) -> SourceStatus:
        return SourceStatus()

    def positions(self) -> Any:
        return self.now

    def commit(self, positions: Any) -> None:
        """A replay has no use for them."""

    def finish(self) -> list[Delivery]:
        return []

    def close(self) -> None:
        """Nothing is open."""


def _written_bytes() -> int:
    words = Path("/proc/self/io").read_text().split()
    return int(words[words.index("wchar:") + 1])


def checkpoints(
    targets: Targets, sketch: Sketch, replay: Replay, checkpointer: Checkpointer
) -> None:
    sizes, seconds = [], []
    for _ in range(6):
        sketch.add(replay.until(replay.now + INTERVAL))
        before, began = _written_bytes(), perf_counter()
        checkpointer.checkpoint(sketch, replay)
        checkpointer.wait()
        sizes.append(_written_bytes() - before)
        seconds.append(perf_counter() - began)
    print(f"the first three checkpoints write {sizes[0] / 1e6:.0f} MB each, in {seconds[0]:.1f} s")
    figure = f"later ones write {max(sizes[3:]) / 1e6:.1f} MB in {max(seconds[3:]):.1f} s"
    share = max(sizes[3:]) / sizes[0]
    targets.check(f"{figure}, {share:.1%} of the state", "5%", share <= 0.05)


def pauses(targets: Targets, sketch: Sketch, replay: Replay, checkpointer: Checkpointer) -> None:
    """Over two hours of events, so with two scans for alerts, and with refits and checkpoints."""
    service = Service(sketch, replay, Timing(5 * SECOND, 10 * SECOND, MINUTE), checkpointer)
    stop, end = threading.Event(), replay.now + 2 * HOUR + 10 * MINUTE
    thread = threading.Thread(target=service.run, args=[stop])
    thread.start()
    while replay.now < end and thread.is_alive():
        sleep(0.5)
    longest, report = max(replay.pauses), service.published.report
    stop.set()
    thread.join()
    require(report.snapshots[0].site.watched, "there was no scan for alerts")
    targets.check(f"the longest pause of intake is {longest:.2f} s", "0.25 s", longest <= 0.25)


def main() -> None:
    provide(INPUT)
    targets, settings = Targets(), Tracker(max_memory="3GiB")._sketch.settings
    with tempfile.TemporaryDirectory(dir=CACHE) as folder:
        checkpointer = Checkpointer(StateFolder(Path(folder)), {})
        sketch, _ = checkpointer.restore(settings, accept_new_rules=False)
        replay = Replay(batches(INPUT, sketch))
        end = replay.now + 2 * WEEK + 3 * HOUR
        while replay.now < end:
            sketch.add(replay.until(replay.now + 10 * MINUTE))
        require((pairs := item_pairs(sketch)) >= 10_000_000, f"there are only {pairs:,} pairs")
        print(f"{pairs:,} pairs of items, and {sketch.counts.longest.pairs.used:,} in all")
        checkpoints(targets, sketch, replay, checkpointer)
        pauses(targets, sketch, replay, checkpointer)
        began = perf_counter()
        loaded = Tracker.load(folder)._sketch
        require(item_pairs(loaded) == item_pairs(sketch), "it loads otherwise")
        print(f"it is loaded in {perf_counter() - began:.1f} s")
    targets.finish()


if __name__ == "__main__":
    main()
