"""`Tracker.observe_many` against Python's dicts, on the same lists."""

import gc
from statistics import median
from time import perf_counter
from typing import Any

from benchmarks import traffic
from benchmarks.dict_peer import Counter, answer_of
from benchmarks.measuring import require
from stream_retention import Tracker

RUNS, CALL = 3, 100_000


def _seconds(observe: Any, *columns: Any) -> float:
    calls = [[each[at : at + CALL] for each in columns] for at in range(0, len(columns[0]), CALL)]
    began = perf_counter()
    for call in calls:
        observe(*call)
    return perf_counter() - began


def main() -> None:
    gc.disable()  # It would cost the dicts much time, and find nothing.
    times, visitors, items, _ = traffic.draw().in_time_order()
    names = list(map(traffic.item_name, items.tolist()))
    lists = list(map(traffic.visitor_name, visitors.tolist())), names, times.tolist()
    _seconds(Tracker().observe_many, *(each[: 2 * CALL] for each in lists))
    turns = []
    for _ in range(RUNS):
        counter, trackers = Counter(), (Tracker(), Tracker())
        turns.append(
            (
                _seconds(lambda *call, c=counter: c.observe_many(zip(*call, strict=True)), *lists),
                _seconds(trackers[0].observe_many, *lists),
                _seconds(trackers[1].observe_many, visitors, names, times),
            )
        )
    for tracker in trackers:
        ours = answer_of(tracker.snapshot())
        require(ours == counter.answer(), "the counts differ")
    peer, from_lists, from_arrays = (median(each) / len(names) for each in zip(*turns, strict=True))
    print(f"{len(names):,} clicks, equal counts. dicts: {peer * 1e9:,.0f} ns a click")
    print(f"observe_many: {from_lists * 1e9:.0f} ns")
    print(
        f"with ids and times in arrays: {from_arrays * 1e9:.0f} ns, {peer / from_arrays:.1f} times"
    )
    print(f"observe_many is {peer / from_lists:.1f} times as fast as dicts")


if __name__ == "__main__":
    main()
