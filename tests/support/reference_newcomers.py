"""Sections, arrivals and cohorts, slowly and obviously. Shares no code with the product.

An event is (visitor, item, time), perhaps with a source and a device behind it.
"""

from bisect import bisect_right
from collections import Counter, defaultdict
from zlib import crc32

from tests.support.reference_sketch import visits_of

WEEK, A_MONDAY = 7 * 86400, 4 * 86400


def section_of(item):
    return item if item == "/" else f"/{item.split('/')[1]}/*" if item[0] == "/" else None


def sections_between(events, start, end, section_of=section_of):
    """Histograms, as the JSON has them."""
    counts = defaultdict(Counter)
    for time, visitor, section in visits_of(
        [(v, section_of(i), t) for v, i, t, *_ in events], 1200
    ):
        if section and start <= time < end:
            counts[section][visitor] += 1
    return {name: dict(Counter(map(str, own.values()))) for name, own in counts.items()}


def in_order(event):
    """Of clicks in one second, one from outside comes first. Between the others it is a draw."""
    _, item, time, source, *_ = (*event, "unknown")
    draw = (crc32(item.encode()) ^ round(time * 10**6)) * 0x9E3779B97F4A7C15 % 2**64
    return time, source in ("unknown", "direct"), draw


def lives(events, memory=float("inf")):
    """Each newcomer's first event and sessions. After `memory` away, one is a newcomer again."""
    found, current, last = [], {}, {}
    for event in sorted(events, key=in_order):
        visitor, _, time, *_ = event
        if visitor not in last or time - last[visitor] > memory:
            current[visitor] = []
            found.append(((*event, "unknown", "unknown"), current[visitor]))
        if visitor not in last or time - last[visitor] > 1200:
            current[visitor].append(time)
        last[visitor] = time
    return found


def arrivals_between(lives, start, end, next_end=None):
    """{dimension: {name: (visitors, repeat visitors, returned visitors)}}"""
    groups = {"entry": defaultdict(list), "source": defaultdict(list), "device": defaultdict(list)}
    for (_, item, time, source, device, *_), sessions in lives:
        if start <= time < end:
            for dimension, name in (("entry", item), ("source", source), ("device", device)):
                groups[dimension][name].append(sessions)
    return {
        dimension: {
            name: (
                len(own),
                sum(sum(t < end for t in each) > 1 for each in own),
                next_end and sum(any(end <= t < next_end for t in each) for each in own),
            )
            for name, own in by_name.items()
        }
        for dimension, by_name in groups.items()
    }


def cohorts_of(lives, edges):
    """(visitors, returned) for each period."""
    cells = Counter()
    for _, sessions in lives:
        periods = {bisect_right(edges, time) - 1 for time in sessions}
        cells.update((min(periods), each) for each in periods)
    size = len(edges) - 1
    return [(cells[n, n], [cells[n, later] for later in range(n + 1, size)]) for n in range(size)]


def found_in(period):
    """A period's sections and arrivals in the JSON, in the shapes above."""
    sections = {each["item"]: each["histogram"] for each in period["sections"] if each["visitors"]}
    return sections, {
        dimension: {
            row["name"]: (row["visitors"], row["repeat_visitors"], row["returned_visitors"])
            for row in rows
            if row["visitors"]
        }
        for dimension, rows in period["arrivals"].items()
    }


def assert_live(report, events, weeks=2):
    """`report` is a service's JSON with its history, and `weeks` how long it remembers."""
    end, everyone = max(event[2] for event in events) + 1e-3, lives(events, weeks * WEEK)
    sliding = sections_between(events, end - WEEK, end), arrivals_between(everyone, end - WEEK, end)
    assert found_in(report["periods"][0]) == sliding
    latest = (end - A_MONDAY) // WEEK * WEEK + A_MONDAY
    assert report["history"]
    for age, period in enumerate(reversed(report["history"])):
        stop = latest - age * WEEK
        expected = arrivals_between(everyone, stop - WEEK, stop, stop + WEEK if age else None)
        assert found_in(period)[1] == expected
    expected = cohorts_of(everyone, [latest + WEEK * step for step in range(1 - weeks, 2)])
    found = [(each["visitors"], each["returned"]) for each in report["cohorts"]]
    assert found == expected[-len(found) :] and not any(n for n, _ in expected[: -len(found)])
