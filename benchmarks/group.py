"""A group on 12 partitions: CPU an event with one member and two, hand-overs, repartitioning."""

import time
from collections.abc import Callable
from importlib import import_module
from statistics import median
from typing import Any, NamedTuple

from benchmarks import servers, traffic
from benchmarks.measuring import Targets, require

RUNS, PARTITIONS = 3, 12
_groups: Any = import_module("tests.support.group")


class _Group(NamedTuple):
    start: Callable[[str], Any]
    members: list[Any]
    merger: Any


def _withheld(at: servers.Servers, clicks: traffic.Traffic) -> tuple[str, Any]:
    """The events are in an open transaction, so that they appear at once when it is committed."""
    topic = at.broker.create_topic(PARTITIONS)
    producer = at.producer(**{"transactional.id": topic, "transaction.timeout.ms": 900_000})
    producer.init_transactions()
    producer.begin_transaction()
    at.send(topic, clicks, producer)
    return topic, producer


def _count(at: servers.Servers, clicks: traffic.Traffic, size: int) -> tuple[_Group, float, float]:
    """The CPU-seconds of the members and the merger, until all is merged."""
    topic, producer = _withheld(at, clicks)

    def start(role: str) -> Any:
        return at.serve(topic, topic, "--role", role)

    group = _Group(start, [start("count") for _ in range(size)], start("merge"))
    _groups.wait_for_assignment(group.members, PARTITIONS)
    before = [servers.cpu_seconds(each) for each in (*group.members, group.merger)]
    producer.commit_transaction()
    while (group.merger.metric("events_read_total") or 0) < len(clicks.times):
        time.sleep(1)
    after = [servers.cpu_seconds(each) for each in (*group.members, group.merger)]
    return group, sum(after[:-1]) - sum(before[:-1]), after[-1] - before[-1]


def _hand_over(group: _Group) -> None:
    """From the signal, or from the moment that it listens, until the new owner counts."""

    def report(what: str, members: list[Any]) -> None:
        began = time.perf_counter()
        _groups.wait_for_assignment(members, PARTITIONS)
        print(f"{what}: {time.perf_counter() - began:.1f} s")

    leaving, staying = group.members
    print(f"a member with 6 partitions: {servers.resident_mib(staying):,.0f} MiB")
    leaving.process.terminate()
    report("a member is stopped", [staying])
    joining = group.start("count")
    report("a member joins", [staying, joining])
    joining.kill()
    report("a member is killed, with the default --member-timeout", [staying])


def _repartition(at: servers.Servers, clicks: traffic.Traffic) -> None:
    topic, producer = _withheld(at, clicks)
    step = at.serve(topic, topic, "--role", "repartition", "--repartition", PARTITIONS)
    servers.wait_for_log(step, "repartitioning into")
    before, events = servers.cpu_seconds(step), len(clicks.times)
    producer.commit_transaction()
    began = time.perf_counter()
    while (step.metric("worker_events_total") or 0) < events:
        time.sleep(0.5)
    each, rate = (
        (servers.cpu_seconds(step) - before) / events,
        events / (time.perf_counter() - began),
    )
    print(f"the repartition step: {each * 1e6:.2f} µs of CPU an event, {rate:,.0f} events a second")


def main() -> None:
    clicks = traffic.draw().in_time_order()
    costs: dict[int, list[float]] = {1: [], 2: []}
    answers = []
    for turn in range(RUNS):
        for size, own in costs.items():
            with servers.running() as at:
                group, counting, merging = _count(at, clicks, size)
                own.append((counting + merging) / len(clicks.times))
                print(f"{size} counting: {counting:.1f} CPU-seconds, and the merger {merging:.1f}")
                histograms = servers.processes.histograms(group.merger.snapshot())
                answers.append(hash(str(sorted(histograms.items()))))
                if turn == RUNS - 1 and size == 2:
                    print(f"{group.merger.metric('tracked_pairs'):,.0f} pairs")
                    _hand_over(group)
    require(len(set(answers)) == 1, "the histograms differ")
    with servers.running() as at:
        _repartition(at, clicks)
    one, two = map(median, costs.values())
    print(f"CPU for each event: {one * 1e6:.2f} µs with one member, {two * 1e6:.2f} µs with two")
    targets = Targets()
    targets.check(f"two members cost {two / one:.2f} times one", "1.3 at most", two <= 1.3 * one)
    targets.finish()


if __name__ == "__main__":
    main()
