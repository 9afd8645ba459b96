"""A site whose regulars on phones stay away for a while."""

from datetime import UTC, datetime
from random import Random

from stream_retention import Tracker
from tests.support.events import DAY, HOUR, web_record

FIRST_DAY = int(datetime(2025, 3, 2, tzinfo=UTC).timestamp())
PAGES = ("/docs/a", "/docs/b", "/blog/a", "/blog/b")


def day(number):
    """Its start in UTC, in epoch seconds."""
    return FIRST_DAY + number * DAY


def clicks(days, away=(), regulars=400, newcomers=100):
    """(visitor, item, time, source, device) in time order. The last day ends at noon."""
    random, events = Random(0), []
    for number in range(days):
        known = [(f"r{n}", n % 2) for n in range(regulars) if random.random() < 0.5]
        if number in away:
            known = [(visitor, is_phone) for visitor, is_phone in known if not is_phone]
        new = [(f"n{number}-{n}", n % 2) for n in range(newcomers)]
        for visitor, is_phone in known + new:
            time = day(number) + random.randrange(DAY)
            device = "phone" if is_phone else "desktop"
            events.append((visitor, random.choice(PAGES), time, "direct", device))
    end = day(days) - 12 * HOUR
    return sorted((event for event in events if event[2] < end), key=lambda event: event[2])


def as_lines(events):
    return b"".join(web_record(*event)[1] + b"\n" for event in events)


def tracker_of(events, **options):
    tracker = Tracker(**options)
    visitors, items, times, sources, devices = zip(*events, strict=True)
    tracker.observe_many(visitors, items, times, source=sources, device=devices)
    return tracker
