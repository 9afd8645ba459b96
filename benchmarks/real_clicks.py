"""The two real data sets, as clicks in time order."""

import csv
import gzip
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

import numpy as np

from benchmarks.noisy_site import KEY
from stream_retention.compiled.text import Text
from stream_retention.core.units import DAY, HOUR
from stream_retention.events.clicks import Clicks
from stream_retention.formats.scan.times import TimeReader

# The file, and its columns of visitor, item and time.
SETS = {
    "articles": ("deskdrop-2016.csv.gz", "visitor", "item", "time"),
    "retail": ("online-retail.csv.gz", "CustomerID", "StockCode", "InvoiceDate"),
}


def path_of(name: str) -> Path:
    return Path(import_module("tests.support.availability").real_data(SETS[name][0]))


def clicks_of(name: str) -> Clicks:
    _, visitor, item, time = SETS[name]
    with gzip.open(path_of(name), "rt", encoding="utf-8", errors="replace") as file:
        rows = [row for row in csv.DictReader(file) if row[visitor]]
    names, items = np.unique([row[item] for row in rows], return_inverse=True)
    times = TimeReader().read([row[time] for row in rows])
    visitors = KEY.hash_text(Text.of_strings([row[visitor] for row in rows]))
    clicks = Clicks.plain(times, visitors, items.astype(np.int32), names.tolist())
    return clicks.select(np.argsort(times, kind="stable"))


def looks(clicks: Clicks, hours: int) -> Iterator[tuple[int, Clicks]]:
    """The end of every so many hours, with their clicks."""
    step = hours * HOUR
    for end in range(int(clicks.times[0]) // DAY * DAY, int(clicks.times[-1]) + DAY, step):
        yield end, clicks.select(slice(*clicks.times.searchsorted([end - step, end])))
