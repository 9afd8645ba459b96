"""Made-up events."""

import json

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
