"""The sketch's cost at ten times the events, the visitors and the items."""

from time import perf_counter

from benchmarks import traffic
from benchmarks.measuring import best_seconds
from stream_retention import Tracker
from stream_retention.results.refit import refit

EVENTS, VISITORS, ITEMS, CALL = 2_000_000, 60_000, 10_000, 100_000


def _measure(events: int, visitors: int, items: int) -> str:
    clicks, tracker = traffic.draw(events, visitors, items).in_time_order(), Tracker()
    names, seconds = list(map(traffic.item_name, range(items))), 0.0
    for start in range(0, events, CALL):
        part = clicks.select(slice(start, start + CALL))
        what = [names[item] for item in part.items.tolist()]
        began = perf_counter()
        tracker.observe_many(part.visitors, what, part.times)
        seconds += perf_counter() - began
    sketch = tracker._sketch
    with_scan, again = (
        best_seconds(lambda: refit(sketch.read(), sketch.settings, sketch.latches), runs)
        for runs in (1, 3)
    )
    size = sketch.footprint()
    return (
        f"{events:,} events, {visitors:,} visitors, {items:,} items: "
        f"{seconds / events * 1e9:,.0f} ns an event, refit {again * 1000:,.0f} ms "
        f"({with_scan * 1000:,.0f} ms with the scan for alerts), "
        f"{size.pairs:,} pairs, {size.memory_bytes / 2**20:,.0f} MiB, {size.sampled_items} sampled"
    )


def main() -> None:
    _measure(EVENTS // 10, VISITORS // 10, ITEMS // 10)  # It loads the kernels.
    for more in ((1, 1, 1), (10, 1, 1), (1, 10, 1), (1, 1, 10), (10, 10, 10)):
        print(_measure(EVENTS * more[0], VISITORS * more[1], ITEMS * more[2]))


if __name__ == "__main__":
    main()
