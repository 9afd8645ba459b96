"""Logs the advice for a running service, each piece once a day at most."""

import logging
from time import monotonic

from stream_retention.events.clicks import EventTotals
from stream_retention.events.identity import Identity
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.results import advice
from stream_retention.results.refit import Report

log = logging.getLogger(__name__)

_REPEAT_SECONDS = 86_400
_LEAST_EVENTS = 20
_EVICTING = (
    "there are more items than the limits allow, so the least visited are evicted. "
    "Fold URLs that hold an id with --item-rule, or raise --max-items and --max-memory"
)


class AdviceLog:
    """Writes advice to the service's log as reports come."""

    def __init__(self, options: ReadOptions, events: EventTotals) -> None:
        self._options, self._events = options, events
        self._said_at: dict[str, float] = {}
        self._items_seen = 0

    def review(self, report: Report, identity: Identity) -> None:
        pieces: list[tuple[str, str]] = []
        before, events = self._events, report.events
        if events.read - before.read >= _LEAST_EVENTS:
            dropped = {reason: n - before.dropped[reason] for reason, n in events.dropped.items()}
            pieces += advice.on_reading(events.read - before.read, dropped)
            pieces += advice.on_identity(identity, self._options)
            self._events = events
        items = report.snapshots[0].items
        if len(items) >= max(2 * self._items_seen, advice.ITEMS_WORTH_A_RULE):  # It reads them all.
            self._items_seen = len(items)
            pieces += advice.on_items(items.too_rare())
        if report.footprint.evicted_items and "evicting" not in self._said_at:
            pieces.append(("evicting", _EVICTING))
        for key, text in pieces:
            if key not in self._said_at or monotonic() - self._said_at[key] > _REPEAT_SECONDS:
                self._said_at[key] = monotonic()
                log.warning("%s", text)
