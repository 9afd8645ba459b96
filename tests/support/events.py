"""Made-up events."""

import json
from random import Random

import numpy as np

from stream_retention.simulator.site import make_site
from stream_retention.simulator.traffic import traffic

T0 = 1_772_532_000  # 2026-03-03T10:00:00Z
HOUR, DAY = 3600, 86400
AGENT = "Mozilla/5.0 (X11) Firefox/140.0"


def log_line(path="/docs", client="192.0.2.8", time="03/Mar/2026:10:00:00 +0000", **parts):
    parts = {"method": "GET", "status": 200, "agent": AGENT} | parts
    request = f'"{parts["method"]} {path} HTTP/1.1" {parts["status"]} 512'
    return f'{client} - - [{time}] {request} "-" "{parts["agent"]}"'


def record(visitor, item, time):
    """A Kafka key and value."""
    return visitor.encode(), json.dumps({"visitor": visitor, "item": item, "time": time}).encode()


def simulated(seed, days, items=3, visitors=300, **parameters):
    """Columns of visitors, items and epoch seconds, in time order."""
    random = np.random.default_rng(seed)
    site = make_site(random, items, visitors, **parameters)
    days = list(traffic(site, random, T0 * 10**6, int((T0 + days * DAY) * 10**6)))
    times, who, what = (np.concatenate(column) for column in zip(*days, strict=True))
    return who, np.array([item.name for item in site], object)[what], times // 10**6


def simulated_events(*arguments, **options):
    columns = (column.tolist() for column in simulated(*arguments, **options))
    return [(f"v{who}", what, when) for who, what, when in zip(*columns, strict=True)]


_SOURCES = {
    "direct": "",
    "search": "https://www.google.de/",
    "social": "https://t.co/x",
    "other site": "https://blog.example/post",
    "letter": "",
}
_DEVICES = {"desktop": AGENT, "phone": "Mozilla/5.0 (iPhone; CPU iPhone OS 18_5) Mobile/15E148"}
_PAGES = ["/", "/docs", "/docs/a", "/docs/b/c", "/blog/1", "/blog/2", "/offer", "/pricing"]


def browsing(seed, days, newcomers=40, comes_back=lambda page, source: 0.45):
    """(visitor, item, time, source, device) in time order, with sessions over several pages."""
    generator, events = Random(seed), []
    for number in range(days * newcomers):
        time = T0 + generator.randrange(days * DAY)
        page, source = generator.choice(_PAGES), generator.choice([*_SOURCES])
        device, chance = generator.choice([*_DEVICES]), comes_back(page, source)
        while time < T0 + days * DAY:
            events.append((f"v{number}", page, time, source, device))
            page, source = generator.choice(_PAGES), generator.choice([*_SOURCES])
            if generator.random() < 0.4:
                time += generator.randrange(1, 1200)
            elif generator.random() < chance:
                time += int(generator.lognormvariate(12, 1.6))
            else:
                break
    return sorted(events, key=lambda event: event[2])


def web_record(visitor, item, time, source, device):
    """A Kafka key and value, from which the rules find that source and device."""
    event = {"visitor": visitor, "item": item + "?utm_source=letter" * (source == "letter")}
    event |= {"time": time, "referrer": _SOURCES[source], "user_agent": _DEVICES[device]}
    return visitor.encode(), json.dumps(event).encode()
