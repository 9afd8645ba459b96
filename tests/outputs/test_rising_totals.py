"""The counters of events never fall, whatever the true totals do."""

from dataclasses import replace
from random import Random

from prometheus_client import CollectorRegistry

from stream_retention import RetentionCollector, Tracker
from stream_retention.events.clicks import EventTotals
from stream_retention.outputs.metrics.rising_totals import RisingTotals
from tests.support.events import T0


def totals(counted=0, late=0, future=0, expired=0, speed=0, behaviour=0):
    robots = {"speed": speed, "behaviour": behaviour}
    dropped = {"future": future, "bot": speed + behaviour, "expired": expired}
    return EventTotals(counted + sum(dropped.values()), counted, late, dropped, robots)


def counters(events):
    in_all = [events.read, events.counted, events.late]
    return [*in_all, *events.dropped.values(), *events.robots.values()]


def test_totals_that_only_rise_are_exported_as_they_are():
    rising = RisingTotals()
    for true in (totals(), totals(5, 1, 2), totals(9, 1, 2, 3, 4, 5)):
        assert rising.of(true) == true


def test_a_total_that_fell_stands_still_until_new_events_make_up_for_it():
    rising = RisingTotals()
    rising.of(totals(counted=100, late=4))
    assert rising.of(totals(counted=97, late=1, future=3)) == totals(counted=100, late=4)
    assert rising.of(totals(counted=99, late=2, future=3)) == totals(counted=100, late=4, future=2)
    caught_up = totals(counted=110, late=5, future=3)
    assert rising.of(caught_up) == caught_up


def test_whatever_moves_no_counter_falls_and_they_add_up():
    random = Random(0)
    rising = RisingTotals()
    true = dict.fromkeys(("counted", "future", "expired", "speed", "behaviour"), 0)
    last = totals()
    for _ in range(2000):
        source, target = random.sample(list(true), 2)
        # Events move to another total, come newly, or go missing with a group's partition.
        moved = random.randint(0, true[source])
        true[source] -= moved
        true[target] += max(moved + random.randint(-3, 9), 0)
        now = rising.of(totals(late=random.randint(0, true["counted"]), **true))
        assert all(a <= b for a, b in zip(counters(last), counters(now), strict=True))
        assert now.read == max(last.read, sum(true.values()))
        assert now.read == now.counted + sum(now.dropped.values())
        assert now.dropped["bot"] == sum(now.robots.values())
        last = now


def test_a_trackers_counters_do_not_fall(monkeypatch):
    tracker = Tracker()
    tracker.observe("ann", "/", T0)
    report = tracker._report()
    registry = CollectorRegistry()
    registry.register(RetentionCollector(tracker))
    for true in (totals(counted=10, late=2), totals(counted=8, future=2)):
        monkeypatch.setattr(tracker, "_report", lambda true=true: replace(report, events=true))
        assert registry.get_sample_value("stream_retention_events_counted_total") == 10
        assert registry.get_sample_value("stream_retention_events_late_total") == 2
