"""Collectors for prometheus-client."""

import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from stream_retention.app.tracker import Tracker
from stream_retention.core.defaults import TOP
from stream_retention.model.result import whole_number
from stream_retention.outputs.metrics.families import health_families, model_families
from stream_retention.outputs.metrics.signal_families import signal_families
from stream_retention.results.refit import Report
from stream_retention.results.snapshot import Snapshot

# A challenger needs this many times an exported item's visitors to take its place.
_INCUMBENT_LEAD = 1.25


class TopItems:
    """The metrics of the items with most visitors or an alert, made once for each report."""

    def __init__(self, top: int) -> None:
        self._top = top
        self._incumbents: dict[str | None, set[str]] = {}
        self._lock = threading.Lock()
        self._report: Report | None = None
        self._families: list[Metric] = []

    def families(self, report: Report) -> list[Metric]:
        with self._lock:
            if report is not self._report:
                exported = {each.window: self._choose(each) for each in report.snapshots}
                self._report, self._families = (
                    report,
                    [*model_families(report, exported), *signal_families(report, exported)],
                )
            return self._families

    def _choose(self, snapshot: Snapshot) -> list[dict[str, Any]]:
        items, incumbents = snapshot.items, self._incumbents.get(snapshot.window, set())
        is_incumbent = np.fromiter(map(incumbents.__contains__, items), np.bool_, len(items))
        scores = items.column("visitors") * np.where(is_incumbent, _INCUMBENT_LEAD, 1)
        top = np.lexsort((~is_incumbent, -scores))[: self._top]
        self._incumbents[snapshot.window] = {items.names[place] for place in top.tolist()}
        return items.records(np.union1d(top, items.places_in_alert()))


class RetentionCollector(Collector):
    """Exports a tracker's `top` items and those in alert, its whole site and its health.

    A scrape refits if the tracker has had clicks since the last refit. Register it yourself:

    >>> from prometheus_client import CollectorRegistry
    >>> tracker, registry = Tracker(), CollectorRegistry()
    >>> registry.register(RetentionCollector(tracker))
    >>> tracker.observe("ann", "/docs")
    >>> registry.get_sample_value("stream_retention_visitors", {"item": "/docs", "window": "7d"})
    1
    """

    def __init__(self, tracker: Tracker, *, top: int = TOP) -> None:
        self._tracker = tracker
        self._top_items = TopItems(whole_number(top, "top", 0))

    def collect(self) -> Iterator[Metric]:
        report = self._tracker._report()
        yield from self._top_items.families(report)
        yield from health_families(report, report.events)
