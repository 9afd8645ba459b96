"""The metrics of one report. Their names are fixed; docs/metrics.md lists them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from math import log1p
from typing import Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from stream_retention import __version__
from stream_retention.events.clicks import EventTotals
from stream_retention.outputs.metrics.exported import Scope
from stream_retention.outputs.reports.controls import escaped_name
from stream_retention.outputs.reports.json_report import summary
from stream_retention.results.catalogue import ITEM_FIGURES
from stream_retention.results.figure import Figure, Unit
from stream_retention.results.refit import Report
from stream_retention.sketch.store import census

PREFIX = "stream_retention_"
_VISIT_LABELS = ("1", "2", "3", "4", "5", "6", "7", "8+")


def _observed(item: dict[str, Any]) -> list[float]:
    counts = [item["histogram"].get(r, 0) for r in range(1, len(_VISIT_LABELS))]
    return [*counts, item["visitors"] - sum(counts)]


def _expected(item: dict[str, Any]) -> list[float]:
    if item["q"] is None:
        return []
    q = item["q"]
    pi = item["pi"]
    visitors = item["visitors"]
    shares = [(1 - pi) * q**r / (-r * log1p(-q)) for r in range(1, len(_VISIT_LABELS))]
    shares[0] += pi
    counts = [visitors * share for share in shares]
    return [*counts, max(visitors - sum(counts), 0)]


_FREQUENCIES = (
    ("observed_visitors", _observed, "Visitors by their number of visits"),
    ("expected_visitors", _expected, "Visitors by their number of visits, as the model expects"),
)


def gauge(name: str, help_text: str, value: float | None) -> Metric:
    """A gauge with no labels. An unknown value is left out."""
    return GaugeMetricFamily(PREFIX + name, f"{help_text}.", value=value)


def counter(name: str, help_text: str, value: float) -> Metric:
    return CounterMetricFamily(PREFIX + name, f"{help_text}.", value=value)


def labelled_gauge(
    name: str, help_text: str, labels: list[str], samples: Iterable[tuple[list[str], float | None]]
) -> Metric:
    family = GaugeMetricFamily(PREFIX + name, f"{help_text}.", labels=labels)
    for values, value in samples:
        if value is not None:
            family.add_metric([escaped_name(each) for each in values], value)
    return family


def _labelled_counter(name: str, help_text: str, label: str, counts: Mapping[str, int]) -> Metric:
    family = CounterMetricFamily(PREFIX + name, f"{help_text}.", labels=[label])
    for value, count in counts.items():
        family.add_metric([value], count)
    return family


def sample_of(figure: Figure, value: Any) -> float | None:
    """The number that stands for a figure's value in its metric."""
    if value is None:
        return None
    if figure.unit == Unit.CHOICE:
        return figure.choices.index(value)
    number: float = int(value) if figure.unit == Unit.FLAG else value
    return number


def model_families(report: Report, scopes: Sequence[Scope]) -> Iterator[Metric]:
    snapshots = [snapshot for snapshot in report.snapshots if snapshot.end]
    for name, figure in ITEM_FIGURES.by_metric().items():
        for prefix, labels, whose, rows in scopes:
            values = ((row.labels, sample_of(figure, row.stats[figure.name])) for row in rows)
            yield labelled_gauge(prefix + name, figure.help + whose, labels, values)
    for name, counts, help_text in _FREQUENCIES:
        cells = (
            ([*row.labels, visits], count)
            for row in scopes[0].rows
            for visits, count in zip(_VISIT_LABELS, counts(row.stats), strict=False)
        )
        yield labelled_gauge(name, help_text, ["item", "window", "visits"], cells)
    by_status = (
        ([str(each.window), status], count)
        for each in snapshots
        for status, count in summary(each.items)["status"].items()
    )
    yield labelled_gauge(
        "items", "Items by the status of their fit", ["window", "status"], by_status
    )


def health_families(report: Report, events: EventTotals) -> Iterator[Metric]:
    footprint = report.footprint
    yield counter("events_read", "Events read: those counted plus those dropped", events.read)
    yield counter("events_counted", "Events counted", events.counted)
    yield counter("events_late", "Counted events that came later than the lateness", events.late)
    yield _labelled_counter("events_dropped", "Events dropped", "reason", events.dropped)
    yield _labelled_counter("robot_events", "Events dropped as bot", "ground", events.robots)
    check = report.browser_check
    yield gauge(
        "posing_visitors", "Visitors left out for showing no sign of a browser", check.visitors
    )
    statuses = (([each], float(each == check.status)) for each in census.STATUSES)
    yield labelled_gauge(
        "browser_check", "Whether posing robots are told apart", ["status"], statuses
    )
    yield gauge("advice", "Pieces of advice that the page and the log give", len(report.advice))
    yield gauge("last_event_timestamp_seconds", "Time of the newest event", report.last_event_time)
    yield gauge(
        "late_delay_seconds", "How far back late events are still coming", report.delay / 1e6
    )
    coverage = (([str(each.window)], each.coverage) for each in report.snapshots)
    yield labelled_gauge(
        "window_coverage_ratio", "Share of the window observed", ["window"], coverage
    )
    yield gauge("refit_duration_seconds", "Time that the last refit took", report.refit_seconds)
    yield gauge("memory_bytes", "Memory charged against the limit", footprint.memory_bytes)
    yield gauge(
        "memory_limit_bytes", "Limit on the memory of the counts", report.settings.max_memory
    )
    yield gauge("tracked_items", "Items in memory", footprint.items)
    yield gauge("tracked_pairs", "Visitor-item pairs in memory, longest window", footprint.pairs)
    yield gauge("sampled_items", "Items counted by a sample of visitors", footprint.sampled_items)
    yield counter(
        "items_evicted", "Items dropped to stay within the limits", footprint.evicted_items
    )
    early = footprint.released_early
    yield counter(
        "events_released_early", "Events held for less than the lateness, for memory", early
    )
    yield labelled_gauge("build_info", "The running version", ["version"], [([__version__], 1)])
